"""Fits a model to a window of readings, or to measured modes."""
