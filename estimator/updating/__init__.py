"""Model updating: the unknowns of a linear structure, from static tests and frequency responses."""
