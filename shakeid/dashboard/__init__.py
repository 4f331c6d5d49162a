"""The live page."""

DEFAULT_PORT = 7413
