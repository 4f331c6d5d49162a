"""The command's own process, which starts, watches and ends the others."""
