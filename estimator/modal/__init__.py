"""Measures modes from a record, with no model, by subspace identification."""
