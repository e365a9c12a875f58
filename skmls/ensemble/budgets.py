"""Every size at which the ensemble changes how it computes, with its reason.

Each keeps the time of `fit` about linear in one dimension of a table. `policy.py` decides which
learners run. The benchmark `honesty.py` draws tables on both sides of each of these sizes.
"""

# Statistics of the columns, such as principal axes, are taken from this many rows.
SAMPLE_ROWS = 2000

# One Gaussian process takes up to this many rows, since its cost grows as their cube. Beyond that,
# local experts each own the first number of rows, and are fitted to the second.
EXACT_ROWS, EXPERT_OWN_ROWS, EXPERT_ROWS = 2500, 650, 1000
# A step of gradient ascent reads a block of rows within these bounds, drawn from this many.
LEAST_BLOCK, MOST_BLOCK, TRAINING_ROWS = 180, 320, 16_384
# A kernel with many hyperparameters is cross-fitted up to this many rows, at four times the cost.
# That does not lower the error, but it keeps intervals honest on a few dozen rows. Beyond, the
# left-out errors are enlarged by an estimate of their optimism.
CROSS_FITTED_ROWS = 600
# A rotation has a value for each pair of columns, so only the most relevant take part.
ROTATED_COLUMNS = 24

# A category is a random intercept at any size. Up to the first number of levels it is computed by
# indicators, while those total less than the second; beyond, by comparing levels. A category of up
# to the third number always has indicators, which cost no more than a comparison.
INDICATOR_LEVELS, INDICATORS, ALWAYS_INDICATORS = 32, 320, 4
# A kernel compares the levels of this many categories, those with the largest effects.
COMPARED_CATEGORIES = 16

# The splines of all the columns share this many pieces, and one has at most the second number. A
# periodic column has at most the third number of harmonics.
ALL_PIECES, MOST_PIECES, MOST_HARMONICS = 500, 16, 12
# Up to this many columns, the members can tell the useless ones themselves. Beyond, forward
# selection picks up to the second number for further members.
UNSCREENED_COLUMNS, SELECTED_COLUMNS = 24, 32
# Beyond the first number of curves, or the second of indicators, the splines and the Gaussian
# processes see the third number of principal components, beside the selected columns.
MOST_CURVES, MOST_INDICATORS, N_COMPONENTS = 80, 600, 40
# A spectrum has a number of wavelengths within these bounds; its derivative takes their square.
LEAST_WAVELENGTHS, MOST_WAVELENGTHS = MOST_CURVES, 4000

# A quadratic response surface is fitted in a table as small as a designed experiment. With more
# rows, the Gaussian processes find the same curvature.
QUADRATIC_COLUMNS, QUADRATIC_ROWS = 8, 150
# A numeric column with at most this many values is taken for a factor of such an experiment.
FACTOR_LEVELS = 7
# Local members join in for up to this many columns. In more, no window is local.
LOCAL_COLUMNS = 3
# A searched local polynomial of high degree is affordable within these columns and rows.
SEARCHED_COLUMNS, SEARCHED_ROWS = 12, 20_000
