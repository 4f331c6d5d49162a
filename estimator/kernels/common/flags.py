"""Constants that the compiled filters and their coordinator share."""

# Why a compiled filter hands control back to Python.
DIVERGED = 1
SURGE = 2  # the rig moves far more than it did
SURPRISE = 4  # the innovations have been too large for too long
UNCONVERGED = 8  # a transversal filter's fixed-point iteration ran out of rounds
STILL = 16  # a channel has long been left out, because it does not move

LARGEST = 1e15  # in SI; beyond this a reading is an instrument's fault code, and counts as missing
LOUD = 500.0  # times the quiet level: while two channels have this energy, no floor of a frame is lost in noise
MODEL_ERROR = 0.2  # the sd of a model's flexibility, both for each storey and for all together
GATE = 25.0  # a squared normalised innovation above this, five sd, is an outlier
TOLERANCE = 1.5  # innovations up to this many times their expected square are no surprise
RATE_GAIN = 14.7  # a cubic's slope at its newest point has this many times the variance of a reading, per dt²
