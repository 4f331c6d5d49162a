"""The motion filter, its smoother and the demands."""
