"""Why a compiled filter hands control back to Python."""

DIVERGED = 1
SURGE = 2  # the rig moves far more than it did
SURPRISE = 4  # the innovations have been too large for too long
