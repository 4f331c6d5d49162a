"""Studies: one case, repeated over seeds, filters and swept settings."""
