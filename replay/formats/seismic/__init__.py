"""Readers of the formats in which data centres publish ground motions."""
