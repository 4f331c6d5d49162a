"""Commented example rigs, which commands accept by name."""
