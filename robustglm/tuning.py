"""The statistical constants, each with its reason.

Constants that only steer a solver's effort or guard its rounding stand at the top of that solver.
"""

# Residuals
# About 1% of normal residuals pass this (Rousseeuw and Leroy).
OUTLIER_CUTOFF = 2.5
# The median size of a standard normal variable, which turns a median into a standard deviation.
NORMAL_MAD = 0.6745
# The deviance residual of a fair coin, the largest median size that a discrete response gives.
COIN_RESIDUAL = 1.18

# Norms and the scale
# Both give 95% efficiency at the normal distribution.
BIWEIGHT_TUNING = 4.685
HUBER_TUNING = 1.345
# The biweight's loss averages 1/2 at the normal with this constant, which gives 50% breakdown.
SCALE_TUNING = 1.547645
# Small counts have few distinct residuals, so their scale needs a gentler loss.
COUNT_SCALE_TUNING = 2.5
# Roots are compared by a tighter loss, so that a fit which half accepts many bad rows loses.
ROOT_CHOICE_TUNING = 3.0
# They are compared at no less than this share of their own M-scale, since under unmodelled
# overdispersion the nominal dispersion would reject nearly every row of each.
ROOT_CHOICE_SCALE_SHARE = 0.25
# A row with less weight than this no longer keeps the coefficients from diverging.
NEGLIGIBLE_WEIGHT = 0.05
# Rejecting rows lowers the scale, which rejects more, and admitting rows does the reverse. The
# start's scale has high breakdown, so a redescending fit is held within these multiples of it.
SCALE_FLOOR, SCALE_CAP = 1 / 16, 1.2
# In the scale's equation, as many rows as coefficients hold at most this share of sampling weights.
HEAVIEST_SHARE = 0.05
# A skewed family takes the first of these biweights that is this efficient.
WIDER_TUNINGS = (5.5, 6.5, 8.0, 10.0)
LEAST_EFFICIENCY = 0.92
# With more dummies, a search for the best half of the rows leaves whole levels out.
MOST_LMD_DUMMIES = 20
# From this many dummies on, the scale allows for each row's hat value.
SCALE_DUMMIES = 10

# Absorbed effects
# A row counts in full in the scale if its residual keeps this share of its variance.
FULL_RESIDUAL_SHARE = 0.25
# As SCALE_CAP. The start's scale comes from a part of the pairs of rows, and is rougher.
PANEL_SCALE_CAP = 1.5
# A fit is also tried from a Huber start if it rejects this share of the rows, and one step under
# Huber's norm then moves the average row by this many standard deviations.
SECOND_START_SHARE = 0.01
SECOND_START_PULL = 0.05

# Leverage and influence, as Croux, Haesbroeck and Ruwet set them
MCD_BREAKDOWN = 0.25
# The share of clean rows that count as leverage points, and as influential.
LEVERAGE_TAIL = 0.025
INFLUENCE_TAIL = 0.05

# Binned residuals
# Residuals form stripes if the median row's own response has this probability, as Poisson counts
# do up to a mean of about 7.
STRIPED_PROBABILITY = 0.12
# There are root n bins (Gelman and Hill, 2007), but no more than the eye can take in.
MOST_BINS = 40
# The chance that any bin of a true model leaves the band.
BINNED_ALPHA = 0.05

# Remote groups
# The stretch before k rows ends at this plus 1 / k times the distance at which it begins. The last
# few rows of any long tail lie far apart, so small groups need a wider one.
GAP_RATIO = 1.4
# In robust standard deviations: the least width of the stretch, and distance of the group's middle.
GAP_WIDTH, GROUP_DISTANCE = 1.0, 3.0
# The stretch may hold a tenth as many rows as the group or, by chance in a small one, a quarter.
STRAGGLERS, MOST_STRAGGLERS = 0.1, 0.25
# The level at which the stretch must be emptier than the group. A false gap alone costs no rows.
DIP_LEVEL = 0.07
# The rows before the gap, and in no remote group, that show the local spread of the residuals.
NEIGHBOURS = 15
# k rows contradict the rest if the root of their likelihood ratio statistic tops this plus 1 / k.
CONTRADICTION_ERRORS = 2.0
# They must also lose this squared in deviance per row: in a linear model, a mean residual of this
# many standard deviations. Real models are all slightly wrong, which is no reason.
CONTRADICTION_SIZE = 1.3
# Fewer gross outliers than this are no trait of a group, and are left to the norm.
GROSS_SHARE = 0.1

# Patterns among the rejected rows
# The biweight gives a residual beyond this almost no weight. One normal row in 9,000 has one.
REJECTED_RESIDUAL = 3.87
# They lie on one side if those on it are this share of all rows and this share of the rejected
# ones, and the sign test rejects at this level.
ONE_SIDED_SHARE = 0.01
ONE_SIDED_MAJORITY = 0.8
ONE_SIDED_LEVEL = 0.05
# They gather in a level if they are this share of it, this many times their share elsewhere, and
# a test at this level agrees.
GATHERED_SHARE = 0.1
GATHERED_RATIO = 3.0
GATHERED_LEVEL = 0.01

# What is reported
# In standard errors: fits that differ by less are one fit, for a summary and for the leverage rule.
SAME_FIT, SAME_ROOT = 0.1, 0.25
# A weight that counts as almost none, and the share of such rows that deserves a remark.
ALMOST_NO_WEIGHT, MANY_ROWS = 0.1, 0.05
# Remote rows are named if they hold this share of the variation of their predictor.
DECISIVE_SHARE = 0.8
# With sandwich errors this much larger, a 95% interval covers only 88% of the time.
MUCH_LARGER_ERRORS = 1.25
# Below this dispersion the standard errors are off by less than a factor of 1.4.
TOLERATED_DISPERSION = 2.0
# Up to this share of gross counts are outliers, and no sign of overdispersion.
GROSS_COUNT_SHARE = 0.1
# A robust fit puts overdispersed means too low, so a robust estimate of the dispersion at those
# means need only come halfway to the tolerated one.
CONFIRMING_DISPERSION = 1.5
# An LMS or LMD fit that keeps no more than this share and number of a level's rows is fragile.
THIN_LEVEL_SHARE = 0.1
THIN_LEVEL_ROWS = 4
# A response with at most this many values is advised to be fitted as ordinal.
FEW_VALUES = 12
# Sampling weights worth fewer equal rows per parameter than this leave no usable sandwich.
FEW_EFFECTIVE_ROWS = 5
# That is blamed on the weights only if they are also worth less than this share of the rows.
SMALL_EFFECTIVE_SHARE = 0.25
# With a larger share of failed refits, those that remain are no fair sample.
MANY_FAILED_REFITS = 0.1

# Standard errors that cannot be trusted
# A cluster sandwich may miss this share of a variance. It misses more with up to three treated
# clusters of 30, and a 5% test then rejects 17% or more of true nulls (benchmarks/few_clusters.py).
MISSED_BY_CLUSTERS = 0.2
# Most small tables have a remote row, so HC errors may miss as much as they see.
MISSED_BY_ROWS = 0.5
# A covariance that misses this share in some direction is as good as singular.
NEARLY_ALL_MISSED = 0.9
# Beyond this condition number, the correlations in a joint test count as singular.
SINGULAR_CONDITION = 1e13
# Unequal clusters leave a joint test at least this share of its denominator's degrees of freedom.
# The small clusters still keep the covariance from being singular (benchmarks/joint_tests.py).
LEAST_SHARE_OF_DF = 1 / 3
# The levels that journals mark with stars. A joint test warns if few clusters earn it one of them.
SIGNIFICANCE_LEVELS = (0.001, 0.01, 0.05, 0.1)
# With more parameters per observation, HC0 errors are over a tenth too small.
MANY_PARAMETERS_SHARE = 0.2
# With fewer rows than these, in all or for each parameter, some resamples have so few distinct rows
# that a robust fit breaks down (benchmarks/small_bootstrap.py).
BOOTSTRAP_ROWS = 50
BOOTSTRAP_ROWS_EACH = 15
# With fewer 0/1 responses for each effect, slopes are too large by over 7% (Greene, 2004).
FEW_ROWS_PER_EFFECT = 20
# With fewer effects than this, that bias is small beside the standard errors.
MANY_LEVELS = 10

# The default outliers of a breakdown curve: this share of the rows with the largest responses,
# moved by this many standard deviations.
PLANTED_TOP_SHARE = 0.1
PLANTED_DISTANCE = 20

# NegativeBinomial's alpha
# The first fit, which only has to find alpha roughly, takes this one: the geometric distribution.
FIRST_ALPHA = 1.0
# The automatic choices are made again if the log of alpha has since moved by more than this.
ALPHA_DRIFT = 0.25
# The lower and upper tails whose counts it ignores, and the share that its start trims.
ALPHA_TAILS, ALPHA_START_TRIM = (0.001, 0.003), 0.15

# The checks of a summary
# A predictor's extremes are this share of the rows at each end: room for errors in 5% of the rows.
EXTREME_SHARE = 0.07
# If most values are tied, each end has at most this share of the others, so that a slope remains.
EXTREME_SHARE_OF_UNTIED = 0.4
# The level of the test that no slope changes without its extremes, for all slopes together.
# It is half the 5% that is promised, since sandwich errors run small in the tails.
EXTREMES_LEVEL = 0.025
# Large tables make slight curvature significant, so a slope must also change by this share of
# itself, and by this many of its sandwich errors, which puts it well outside its interval.
LARGE_RELATIVE_CHANGE = 1 / 3
LARGE_CHANGE_IN_ERRORS = 3.0
# One row is named if it moves a slope by more standard errors (Belsley, Kuh and Welsch's DFBETAS).
ONE_ROW_SHIFT = 1.0
# A Newton step can fall short, so a refit is made once it reaches this share of a limit.
SCREENING_SHARE = 0.7
# A note names at most this many slopes or rows, since each costs a refit.
MOST_FINDINGS = 3

# Marginal effects
# Dummies are taken for one factor if they never overlap, though unrelated ones would in this many
# rows. Chance does that less than 1% of the time.
TELLING_OVERLAP = 5
# Text that enters only through a function is compared value by value up to this many values.
MOST_COMPARED_LABELS = 12
# A prediction below this share of the median has over 20 times the usual say in an elasticity.
NEAR_ZERO_SHARE = 0.05
# More combinations of chosen values and groups than this are taken for a mistake.
MOST_EFFECT_CELLS = 2000
