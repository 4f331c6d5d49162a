"""Judges a planned test, and the wiring of a trial run. Arrays in, findings out."""
