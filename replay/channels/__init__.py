"""Finds the columns that a rig or a user asks for, and assembles them into a record."""
