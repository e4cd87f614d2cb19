"""The numbers behind the policy's rules, each with its reason. Those for the weights are with the objective's terms."""

# The grid's figures aim this far inside the goal, so that the first verification usually passes.
FIRST_AIM = 0.97
# If the grid shows this share of the goal and the truth still misses it, optimizing further is no use.
HOPELESS_AIM = 0.02
# One failed verification divides the aim by no more than this, since its cause may pass.
MOST_AIM_CUT = 10.0

# An optimizer exploits its grid, so the grid is checked each time the infidelity has fallen by this factor.
FALL_BETWEEN_GRID_CHECKS = 30.0
# A bound on the leakage needs the grid's leakage to be true to this share.
LEAKAGE_MISMATCH = 0.1
# A cheap rule for the noise will do while it gives the mean within this factor. A lower aim makes up for the rest.
NOISE_MISMATCH = 1.15
# A stand-in for the model will do likewise. It gets more levels once its leakage is this share of the infidelity.
MODEL_MISMATCH, SHARE_AT_THE_CUT = 1.5, 0.03

# The pace is judged over a window of iterations. Gauss-Newton shows it at once, while BFGS must first learn.
GAUSS_NEWTON_WINDOW, BFGS_WINDOW = 5, 40
# A descent is slow if the logarithm of its objective falls by less than this in a window.
SLOW_GAIN = 0.3
# It has stalled if that falls by less than DEAD_GAIN in one window, or by less than STALLED_GAIN in STALL_WINDOWS.
DEAD_GAIN, STALLED_GAIN, STALL_WINDOWS = 0.004, 0.02, 3
# Where the goal is a minimum, this gain for each iteration of the window takes the place of DEAD_GAIN.
MINIMUM_GAIN = 8e-4
# It has also stalled if, at its pace over LONG_WINDOWS, it would need more than PATIENCE further windows.
LONG_WINDOWS, PATIENCE = 5, 75
# A trial of a duration is judged sooner, and given less time: the next trial gains more than its last iterations would.
TRIAL_WINDOWS, TRIAL_PATIENCE = 2, 8
# A pulse with no more parameters than these gets the usual time. It is cheap, and its valleys are long and winding.
PARAMETERS_OF_A_CHEAP_TRIAL = 100
# Within this multiple of a good infidelity, a slow descent arrives sooner than one in a larger shape would.
FAR_FROM_GOAL = 3.0
# Above this infidelity, a pulse has not yet found the mechanism of its gate.
POOR_INFIDELITY = 0.03

# A stiffer penalty on the limits needs this many iterations to take effect.
ITERATIONS_TO_SETTLE = 2
# What a tail does to the next gate is worth further iterations while its logarithm falls by this in a window.
DISTURBANCE_GAIN = 0.03

# Carriers into the guard states help if this share of the infidelity is population that is left there.
NOTABLE_GUARD_SHARE = 0.5
# Far from the goal, the leakage is given less weight if its term exceeds this share of the infidelity.
HINDERING_SHARE = 0.05
# A shape is refined again only if the last refinement cut the infidelity to this share.
REFINEMENT_GAIN = 0.7
# A step's work grows as the cube of the parameters, so a descent with more than these is refined only once it stalls.
FEW_PARAMETERS = 700
# Many trials must fail, and each later one inherits the shape. So a trial's shape grows freely only up to this size.
FEW_PARAMETERS_IN_A_TRIAL = 200
# A larger one is refined only until its splines are this many times narrower than the default ones.
FINE_ENOUGH_FOR_A_TRIAL = 1.4

# Each change of the levels makes all later work slower, and a result that so many do not converge never will.
MOST_LEVEL_CHANGES = 6
# Two truncations make a start several times slower, and raising guard_levels is more reliable than restarting.
RESTARTS_ON_TWO_TRUNCATIONS = 1

# A cost has settled once the logarithm of the objective falls by less than this in a window, or after so many windows.
SETTLED_GAIN, MOST_COST_WINDOWS = 1e-3, 20
