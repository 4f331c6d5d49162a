"""The steps of the particle filters."""
