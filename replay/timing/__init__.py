"""Clocks: from a table's times to sample numbers, and from several tables to one clock."""
