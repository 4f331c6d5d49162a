"""Channels, units, sample blocks, conditioning, hardware sources and the acknowledged link."""
