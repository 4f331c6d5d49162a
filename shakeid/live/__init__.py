"""The live path: acquisition, filter and helper processes, and their supervisor."""
