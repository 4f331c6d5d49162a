"""The pipeline from readings to estimates, and the offline jobs that are built on it."""
