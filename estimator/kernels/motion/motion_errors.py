"""How wrong the motion filter expects a model and its sensors to be, and for how long."""

# Shares of the motion. Only their ratios set the gains; they were chosen on frames with the flaws of real ones.
INPUT_ERROR = 0.02
FORCE_ERROR = 0.08  # of an accelerometer or load cell; it includes the twist and lag that integration magnifies
DIRECT_ERROR = 0.005  # of a displacement or velocity, which is never integrated twice
READ_ERROR = 0.025  # of a force that is summed from readings and masses
SLIP_ERROR = 0.1
YIELDING = 0.06  # a slip above this is more than the flaws of an elastic frame explain
SEEN_SET = 0.6  # of a permanent set: accelerometers lose the rest while it builds up
LARGEST_SET = 0.25  # its sd, as a share of the largest deformation: a storey that yields both ways keeps little
LEAST_SHARE = 0.25  # of the other filter's value, for a positive parameter
USUAL_MISS = 0.05  # the share of the readings that is missed when the errors are as large as these
NARROWEST = 0.25  # of the variance, however little is missed: few sensors miss little, and prove little
START_ERROR = 0.3  # of a parameter that the other filter found with a rough model
WALK = 0.005  # of a parameter, per √radian

# Radians of the slowest mode.
ERROR_TIME = 2.0
SLIP_TIME, PLASTIC_TIME, PLASTIC_ONSET = 1 / 3, 20.0, 0.01
SLIP_MEMORY, LEVEL_MEMORY, MISS_MEMORY = 2.0, 12.0, 200.0
PULL_TIME = 600.0  # for the parameters to return to the other filter's, where the readings do not hold them
