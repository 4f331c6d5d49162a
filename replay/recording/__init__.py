"""The raw recording of a live run."""
