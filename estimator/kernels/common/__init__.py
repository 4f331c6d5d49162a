"""What every filter's kernel shares: its memory, the readings, the noise and the integration."""
