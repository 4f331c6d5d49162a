"""The controls of a test day: recordings, notes and new baselines."""
