"""Per-sample estimates on their way to a file."""
