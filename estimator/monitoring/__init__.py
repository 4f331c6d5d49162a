"""Judges a specimen and its fit from the readings and the model together."""
