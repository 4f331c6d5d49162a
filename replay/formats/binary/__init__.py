"""Readers of binary formats, each built on the format's own library."""
