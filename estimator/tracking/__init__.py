"""The tracker, which takes every sample, and the coordinator, which runs the slow jobs for it."""
