"""The thresholds that decide a verdict, each with its reason.

They were set together, on the families of equations that `make verify` scores. `docs/verdicts.md`
has that score, which is the evidence for them. Measure it again after changing any.
"""

# A difference is real beyond this many standard errors, which chance passes once in 370 times.
CLEAR = 3.0
# A bias below this share of a value is rounding, which can add up to that over 10^5 steps.
ROUNDING = 1e-11

# The step check.
SLOWEST_DECAY = 0.85  # of the error from one step to a third of it, so the tail is at most 7 gaps
FAR_OFF = 4  # half-widths, beyond which a law casts doubt on all that comes from it
SOME_PATHS = 0.005  # a share that meets an end, from which on the weak order is taken to fall
# Truncation's bias, in standard deviations, is about 0.025 (spread of a step / gap to the end)² for
# Andersen's call. At this limit that is a quarter of an interval's half-width.
THIN_LAYER = 4.4
OVERSHOOTING = 0.1  # a step's variance, over the squared distance to an end
# A variance is in effect that of 1/concentration paths. It needs more of them than a mean does.
FEWEST_FOR_A_MEAN, FEWEST_FOR_A_VARIANCE, FEWEST_ARRIVALS = 15, 50, 30
HEAVY_KURTOSIS = 15  # below it, few paths are just a small sample

# Multilevel estimates.
SURE = 5.0  # standard errors, for a gap that the coarser ones did not foretell
LOWEST_ORDER = 0.25  # that is believed, unless theory expects a lower one
FIRST_TELLING_LEVEL = 4  # no coarser gap says how the bias falls
# So many shrinking gaps show convergence, and so many let their order pass the cap. The second is
# what Andersen's Heston case needs.
FALL, LONG_FALL = 3, 4
# The gaps' variance shows convergence at this share of its peak. Coupled runs of QE part at every
# visit to an end, and in Andersen's case it halves at 2^13 steps, long after the bias has gone.
FALLEN, FALLEN_FOR_QE = 0.5, 0.75
DEEP, DEEPER = 10, 5  # the level to look to if gaps are blank, and how far past the settled one
FEW_CARRY = 1 / FEWEST_FOR_A_VARIANCE  # as a concentration
# Two means disagree if they are this many times their summed half-widths apart. For independent
# runs with no bias, that is at least 2.9 standard errors, and 4 if their widths are equal.
DISAGREEMENT = 1.5

# Fitted orders.
WIDEST_ORDER_INTERVAL = 0.25  # the gap between the orders 1/4 and 1/2
FEWEST_EFFECTIVE_PATHS = 20
LARGEST_REFERENCE_SHARE = 0.3  # of an error. Added in squares, it changes that by under 5%
LARGEST_PATH_SHARE = 0.25  # of a weak error's variance
ERROR_ROUNDING = 1e-12  # errors below this share of the states are not the scheme's

# Flaws of the equation, which no step mends.
LASTING = 0.6  # of an effect, at a sixteenth of the step. One of order 1/4 would fall to 0.5
SOME_TIME = 0.005  # of the run, spent outside the domain
# A smaller share may move a mean by this many deviations for each unit of it. For a Brownian motion
# that starts two deviations from an end, the factor is 2.
CROSSING = 4.0
KEPT_SUM = 1e-6  # of the size of a conserved sum's terms
WEAK_PEAK = 0.01  # a peak that changes the odds of crossing it by less than this is passed over
# Rounding adds a twelfth of a squared ulp to each step's variance: at this size, 0.03% of it.
LEAST_NOISE = 16  # ulps
# Each step may lose half an ulp of its drift, always to the same side.
MOST_LOST = 0.01  # an ulp for each step, as a share of the state's whole move

# The solver of Kolmogorov's equation.
# Halving the grid should divide a gap by 4. This is the factor by which the ratio may miss that.
EXPECTED_RATE = 1.35
# Gaps that shrink more slowly are passed only below this share of the tolerance. That leaves room
# for the sum of all later gaps at any order above 0.3.
NEGLIGIBLE_GAP = 0.1
FOUR_DIGITS = 1e-4  # the error that a row of a solved law may have, as a share of its scale
RAREST = 1e-9  # the least probability that is held to a relative error
LOST_MASS = 1e-10  # that may reach a point beyond which the equation says nothing
# A sample and the solver disagree beyond this many standard errors. Chance passes that once in
# 16,000 times.
SECOND_OPINION = 4.0

# Sobol' points. The variance between scrambles is raised by this, beyond Student's factor. Their
# means have heavier tails than a normal law's, and sampling stops where the variance looks small.
SCRAMBLES_MARGIN = 1.15

# The long run of a system. A path has covered the law if the variance of its average is below this
# share of the law's. The burn-in is then over 13 times the integrated autocorrelation time.
MIXED = 0.15

# A difference follows a mean only if its last extrapolation is under this share of it. A peak that
# is narrower than the step gives 0.08 or more.
SMOOTH_DIFFERENCE = 0.04

# Fits.

# A finer solve may move an estimate by this many standard errors. That lowers the coverage of a
# 95% interval to 94.9%.
FINER_SOLVE = 0.1
# The curvature's interval stands if the likelihood puts each end within this share of its place.
# At worst that moves the coverage by about one point.
CURVATURE_AGREES = 0.05
# The least eigenvalue of the scores' correlations that determines the parameters. Their
# differences are good to about 10⁻⁴, and the square of that is 10⁻⁸.
DETERMINED = 1e-7
MISFIT = 1e-3  # the p-value of residuals below which a model is said not to fit

# Jumps and events.

# Coefficients that change by less than this share on the way from the start to a threshold may be
# frozen all the way there. The error of that is about half the share.
FROZEN = 1e-4
# With fewer jumps of one kind in a whole sample, a normal interval for their part is too short:
# a Poisson count with this mean is within it 93% of the time, and one with a tenth of it 63%.
FEWEST_JUMPS = 10
