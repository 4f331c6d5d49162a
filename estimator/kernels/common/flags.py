"""Constants that the compiled filters and their coordinator share."""

# Why a compiled filter hands control back to Python.
DIVERGED = 1
SURGE = 2  # the rig moves far more than it did
SURPRISE = 4  # the innovations have been too large for too long
UNCONVERGED = 8  # a transversal filter's fixed-point iteration ran out of rounds

LARGEST = 1e15  # in SI; beyond this a reading is an instrument's fault code, and counts as missing
GATE = 25.0  # a squared normalised innovation above this, five sd, is an outlier
TOLERANCE = 1.5  # innovations up to this many times their expected square are no surprise
RATE_GAIN = 14.7  # a cubic's slope at its newest point has this many times the variance of a reading, per dt²
CALIBRATION = 0.02  # the sd of a sensor's scale, and of a mass; an error that they all share never shows as misfit
