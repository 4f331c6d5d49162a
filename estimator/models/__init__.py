"""The description of a model, each kind of structure, and their modes."""
