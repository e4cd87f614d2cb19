"""The numbers behind the policy's rules, each with its reason."""

# The grid's figures aim this far inside the goals, so that the first verification usually passes.
FIRST_AIM = 0.97
# If the grid shows this share of the goal and the truth still misses it, optimizing further is no use.
HOPELESS_AIM = 0.02
# One failed verification lowers the aim by no more than this, as its cause may pass.
MOST_AIM_CUT = 10.0

# Far from the goal, the grid's infidelity need only be this share of the pulse's.
GRID_SHARE = 0.03
# An optimizer exploits its grid, so the grid is checked each time the infidelity has fallen by this factor.
FALL_BETWEEN_GRID_CHECKS = 30.0
# A leakage goal needs the grid's leakage to be true to this share.
LEAKAGE_MISMATCH = 0.1
# A cheap rule for the noise will do while it gives the mean within this factor; a lower aim makes up for that.
NOISE_MISMATCH = 1.15

# A descent is slow if its logarithm gains less than this in a window. Gauss-Newton shows its pace at once,
# while BFGS must first learn the curvature.
SLOW_GAIN, GAUSS_NEWTON_WINDOW, BFGS_WINDOW = 0.3, 5, 40
# It has stalled below this gain in a window, or below STALLED_GAIN in STALL_WINDOWS: a saddle is crossed sooner.
DEAD_GAIN, STALLED_GAIN, STALL_WINDOWS = 0.004, 0.02, 3
# It has also stalled if, at its rate over LONG_WINDOWS, it would need more than PATIENCE further windows.
LONG_WINDOWS, PATIENCE = 5, 75
# Nearer to the goal than this multiple, a slow descent arrives sooner than another start or shape would.
FAR_FROM_GOAL = 3.0

# Leakage above this multiple of the goal is worth more iterations, while it falls by POLISH_GAIN in POLISH_WINDOW.
NOTABLE_LEAKAGE, POLISH_WINDOW, POLISH_GAIN = 2.0, 3, 0.1
# The weight of the leakage moves by this factor, or by its root between two goals, which it must not leap over.
WEIGHT_FACTOR = 5.0
# Beyond these weights one term is lost in the other's rounding.
LEAST_WEIGHT, MOST_WEIGHT = 1e-6, 1e6
# On a plateau, a leakage term of this share of the infidelity already holds back the strong drive that is needed.
HINDERING_SHARE = 0.05

# The amplitude penalty is soft at first, which lets a descent cut corners. It stiffens by this factor, up to a limit.
PENALTY_FACTOR, MOST_PENALTY = 30.0, 1e6
# A stiffer penalty needs this long to take effect.
ITERATIONS_TO_SETTLE = 2
# Clipping a smaller overshoot costs too little to explain a stall.
SLIGHT_OVERSHOOT = 2e-3

# Above this infidelity a pulse has not yet found its mechanism, so a fresh start in a finer shape may beat it.
NEAR = 0.03
# Carriers into the guard states help if this share of the infidelity is population left there.
NOTABLE_GUARD_SHARE = 0.5
# A shape is refined again only if the last refinement cut the infidelity to this share.
REFINEMENT_GAIN = 0.7
# IPOPT's cost grows as the cube of the parameters. A merely slow descent gets a first refinement and more carriers
# up to FEW_PARAMETERS, and further refinements up to VERY_FEW_PARAMETERS.
FEW_PARAMETERS, VERY_FEW_PARAMETERS = 700, 300

# More levels are tried each time the infidelity has fallen by this factor, if the leakage is above SUSPECT_LEAKAGE.
FALL_BETWEEN_LEVEL_CHECKS, SUSPECT_LEAKAGE = 30.0, 1e-2
# A pulse leans on the truncation if more levels multiply its infidelity by this much.
LEANING = 2.0
# Each change of the levels makes all later work dearer, and a pulse that still leans after so many will go on doing so.
MOST_LEVEL_CHANGES = 6
# Two truncations make a start several times dearer, and the user has a surer mend.
RESTARTS_ON_TWO_TRUNCATIONS = 1

# What arrives outside the gate aims at this share of what is negligible, which leaves room for clipping.
TAIL_AIM = 0.9
# While it falls by TAIL_GAIN in TAIL_WINDOW, its weight is enough. Otherwise that grows, up to a limit.
TAIL_WINDOW, TAIL_GAIN, TAIL_FACTOR, MOST_TAIL_WEIGHT = 2, 0.1, 10.0, 1e4

# Once the goals are met, a cost joins the objective. A heavy one moves the pulse quickly along the valley of good
# pulses, but beyond HEAVIEST_COST it would pay to give up the gate.
FIRST_COST_WEIGHT, HEAVIEST_COST = 0.05, 0.1
# The infidelity at a minimum goes as the square of that weight. It is steered to the first share of the aim, and any
# above the second will do: for a π pulse, the energies then differ by half a percent.
COST_AIM, LEAST_COST_AIM = 0.8, 0.4
# One change of the weight is at least the first factor and at most the second, and after so many the search ends.
LEAST_COST_STEP, MOST_COST_STEP, MOST_COST_CHANGES = 1.25, 5.0, 15
# A minimum is reached once the objective falls by less than this in a window, or after this many windows.
SETTLED_GAIN, MOST_COST_WINDOWS = 1e-3, 20

# Without a goal, a pulse is at its minimum once the objective falls by less than this in a window, or is negligible.
GAUSS_NEWTON_MINIMUM_GAIN, BFGS_MINIMUM_GAIN, NEGLIGIBLE = 0.01, 0.03, 1e-6
# The truth may then be this multiple of the grid's figure.
MINIMUM_MISMATCH = 1.05
