"""The processes that a run starts, and their parts. Each begins at its module's `serve`."""
