"""Readers of tables in text, and the parser that they share."""
