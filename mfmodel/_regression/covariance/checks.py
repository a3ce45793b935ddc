"""The checks of a panel regression's standard errors."""

import numpy as np

from mfmodel._base.checks import Check
from mfmodel._base.cov_options import CovOptions
from mfmodel._base.measures import autocorrelation
from mfmodel._core.problem import Estimate
from mfmodel._data.panel.data import INTERCEPT
from mfmodel._regression import tuning
from mfmodel._regression.covariance.variance import PooledVariance
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.panel import PooledPanel
from mfmodel._util.messages import InferenceWarning, name_some
from mfmodel._util.types import BoolArray, FloatArray

# A slope is weakly identified if it is expected to keep less than this share of its curvature. A
# regressor that the factors absorb keeps less, and a placebo law keeps more.
_WEAK_EXPECTED = 0.5
# The share in the sample's Hessian is noisier, so its limit is lower.
_WEAK_IN_SAMPLE = 0.25
# A share so near its floor means that the objective is flat, and the slope has no standard error.
_FLAT = 10 * tuning.LEAST_IDENTIFIED
# The intercept's clustered variance is too small below this share of that for independent errors.
_LEAST_INTERCEPT_VARIANCE = 0.25
# Two optima differ, in their fit or in a slope, beyond this many standard errors.
_APART = 2.0
# A true standard error this many times the reported one takes a 95% interval's coverage to 88%.
_WIDER = 1.25
# The level of the test that clustering widens a variance by more than chance.
_CHANCE = 1e-3
# Marks a widening that is beyond chance, even if the reported variance allows for all of it.
_JUST_ABOVE_ONE = 1 + 1e-9
# The t statistic, rho sqrt(n), beyond which the errors' autocorrelation is not chance.
_SIGNIFICANT_AUTOCORRELATION = 3
# The errors' autocorrelation times a regressor's. At this size it adds a fifth to a variance.
_PERSISTENT = 0.1
# Driscoll and Kraay's errors are too small with fewer windows of maxlags + 1 periods.
_FEWEST_WINDOWS = 10


def identification_checks(
    panel: PooledPanel, variance: PooledVariance
) -> tuple[list[Check], BoolArray]:
    """Return the checks that pooled slopes are identified, and the terms with no standard error."""
    curvature_check, is_flat = _curvature_check(panel, variance)
    support_check, is_unsupported = _support_check(panel, variance)
    checks = [curvature_check, support_check, _other_optima_check(panel, variance)]
    return checks, is_flat | is_unsupported


def _curvature_check(panel: PooledPanel, variance: PooledVariance) -> tuple[Check, BoolArray]:
    """Check that the factors cannot absorb a regressor, and mark the terms that they do absorb."""
    in_sample, expected = variance.inference.identified_shares(variance.terms)
    is_flat = in_sample < _FLAT
    is_weak = (expected < _WEAK_EXPECTED) | (in_sample < _WEAK_IN_SAMPLE)
    message = ""
    if is_weak.any():
        state = "NaN" if is_flat.any() else "unreliable"
        message = (
            f"The factors can absorb {panel.name_terms(is_weak)}, so the data say little of that "
            f"slope, and its standard error is {state}. Use fewer factors, or remove a regressor "
            "that is one path times one number for each unit."
        )
    tested = "the least share of a slope's curvature that the factors leave"
    least_share = np.minimum(in_sample, expected).min()
    return Check("identification", tested, least_share, message, InferenceWarning), is_flat


def _support_check(panel: PooledPanel, variance: PooledVariance) -> tuple[Check, BoolArray]:
    """Check that each term rests on more than one cluster or period, and mark those that do not."""
    nouns = {"clustered": "cluster", "driscoll-kraay": "period"}
    noun = nouns.get(variance.options.cov_type, "cell")
    is_clustered = variance.options.cov_type in nouns
    is_unsupported = (variance.support < tuning.LONE_CLUSTER) & is_clustered

    message = ""
    if is_unsupported.any():
        message = (
            f"The standard error of {panel.name_terms(is_unsupported)} is NaN, as that slope rests "
            f"on one {noun}, or on {noun}s whose errors the fit takes whole. Cluster by entity, or "
            "by finer groups. With one treated unit, set its slope among those of placebo "
            "treatments of the others."
        )
    elif panel.has_mean and is_clustered:
        intercept = variance.terms[0]
        if_independent = intercept @ variance.inference.robust() @ intercept
        if variance.covariance[0, 0] < _LEAST_INTERCEPT_VARIANCE * if_independent:
            message = (
                "The intercept is the mean of effects that take their clusters' mean errors, so "
                "its standard error is too small. Do not test it, or leave it out."
            )
    tested = f"the fewest effective {noun}s behind a slope"
    check = Check("support", tested, variance.support.min(), message, InferenceWarning)
    return check, is_unsupported


def _other_optima_check(panel: PooledPanel, variance: PooledVariance) -> Check:
    """Check that no other local optimum fits about as well with slopes that are far off."""
    optimum = variance.inference.optimum
    n_slopes = len(panel.names)
    standard_errors = np.sqrt(variance.covariance.diagonal()[-n_slopes:])
    # A factor can stand in for the intercept, which therefore does not count.
    counts = [name != INTERCEPT for name in panel.names]

    distances = np.zeros(n_slopes)
    slopes = np.zeros(n_slopes)
    for rival in _close_rivals(optimum):
        differences = panel.basis @ (rival.pooled_slopes - optimum.estimate.pooled_slopes)
        rival_distances = np.abs(differences) / np.maximum(standard_errors, tuning.TINY) * counts
        if rival_distances.max() > distances.max():
            distances = rival_distances
            slopes = panel.basis @ rival.pooled_slopes * panel.scale / panel.sizes

    term = int(distances.argmax())
    message = ""
    if distances[term] > _APART:
        message = (
            f"Another optimum fits about as well, with a slope of {slopes[term]:.4g} on "
            f"{name_some([panel.names[term]])}: {distances[term]:.1f} standard errors away. The "
            "data cannot choose between them. See slopes_by_count(), and use fewer factors."
        )
    tested = "standard errors to the furthest slope of an optimum that fits about as well"
    return Check("other optima", tested, distances[term], message, InferenceWarning)


def _close_rivals(optimum: Optimum) -> list[Estimate]:
    """Return the other optima whose objective a paired t test across units cannot tell apart."""
    if not optimum.rivals:
        return []
    objective = optimum.objective

    def objective_by_unit(estimate: Estimate) -> FloatArray:
        return np.asarray(np.sum(objective.kernel_values(estimate) * objective.weights, axis=0))

    best = objective_by_unit(optimum.estimate)
    close = []
    for rival in optimum.rivals:
        advantages = best - objective_by_unit(rival)
        if advantages.mean() < _APART * advantages.std() / np.sqrt(len(advantages)):
            close.append(rival)
    return close


def dependence_checks(
    panel: PooledPanel,
    optimum: Optimum,
    options: CovOptions,
    influence: FloatArray,
    variances: FloatArray,
    has_feedback: bool,
) -> list[Check]:
    """Check for serial and cross-sectional correlation that the reported variances leave out.

    ``influence`` (K, T, N) is that of each cell's score on each term, and ``variances`` is (K,).
    """
    within_units = _widening(optimum, influence, variances, by_period=False)
    within_periods = _widening(optimum, influence, variances, by_period=True)
    return [
        _serial_check(panel, optimum, options, influence, within_units, within_periods),
        _cross_section_check(panel, optimum, options, within_periods, has_feedback),
    ]


def _serial_check(
    panel: PooledPanel,
    optimum: Optimum,
    options: CovOptions,
    influence: FloatArray,
    within_units: FloatArray,
    within_periods: FloatArray,
) -> Check:
    """Check for serial correlation. The last two arguments are the terms' :func:`_widening`."""
    problem = optimum.problem
    correlation = autocorrelation(optimum.scores)
    if problem.shared.size:  # a unit's effect takes about 1 / T from the autocorrelation
        correlation += 1 / problem.counts[0].mean()

    # An AR(1) has this correlation at the first lag that the covariance leaves out.
    omitted_correlation = 0.0
    if correlation * np.sqrt(problem.n_observed) > _SIGNIFICANT_AUTOCORRELATION:
        omitted_correlation = correlation ** (1 + (options.maxlags or 0))
    of_regressors = np.array([autocorrelation(term * problem.observed) for term in influence])
    is_persistent = omitted_correlation * of_regressors > _PERSISTENT

    # Where shocks are common and the covariance allows for that, clusters of units are no remedy.
    has_common_shocks = (within_periods > 1) & _allows_common_shocks(options)
    needs_unit_clusters = (is_persistent | (within_units > _WIDER)) & ~has_common_shocks
    has_persistent_shocks = is_persistent & has_common_shocks
    n_periods = len(panel.periods)

    message = ""
    if needs_unit_clusters.any() and not _allows_serial_correlation(options):
        message = (
            f"The errors are serially correlated ({correlation:.2f} at one lag), which makes the "
            f"standard errors of {panel.name_terms(needs_unit_clusters)} too small. Use "
            "cov_type='clustered', by entity."
        )
    elif has_persistent_shocks.any():
        message = (
            "Shocks that the units share persist, and so does "
            f"{panel.name_terms(has_persistent_shocks)}: its standard error is too small. Take "
            "first differences of the outcome and the regressors."
        )
    elif options.maxlags is not None and n_periods < _FEWEST_WINDOWS * (options.maxlags + 1):
        message = (
            f"With {n_periods} periods for {options}, the standard errors are likely too "
            "small. Use cov_type='clustered', with cov_kwds={'groups': 'both'} for common shocks."
        )
    tested = "the errors' autocorrelation, which cov_type must allow for"
    return Check("serial correlation", tested, correlation, message, InferenceWarning)


def _cross_section_check(
    panel: PooledPanel,
    optimum: Optimum,
    options: CovOptions,
    within_periods: FloatArray,
    has_feedback: bool,
) -> Check:
    """Check for correlation across units. ``within_periods`` is the terms' :func:`_widening`."""
    problem = optimum.problem
    is_widened = within_periods > _WIDER
    # Feedback gives each period's scores a mean of their own, which is no common shock.
    is_spurious = has_feedback and problem.time_effects
    message = ""
    if is_widened.any() and not is_spurious and not _allows_common_shocks(options):
        remedy = "cov_kwds={'groups': 'both'}"
        if len(problem.varying):
            remedy = f"slopes='pooled' and {remedy}"
        controls = "more factors" if problem.time_effects else "time effects"
        message = (
            "The errors are correlated across units, which makes the standard errors of "
            f"{panel.name_terms(is_widened)} up to {within_periods.max():.1f} times as large. Use "
            f"{remedy}. For a regressor that differs between units, {controls} may serve too."
        )
    tested = "how much it widens an interval, which cov_type must allow for"
    figure = within_periods.max()
    return Check("cross-series correlation", tested, figure, message, InferenceWarning)


def _allows_serial_correlation(options: CovOptions) -> bool:
    """Return whether the clusters hold whole units."""
    has_groups_of_units = options.groups is not None and options.groups.ndim == 1
    return options.clusters in ("entity", "both") or has_groups_of_units


def _allows_common_shocks(options: CovOptions) -> bool:
    """Return whether the covariance allows for any dependence within a period."""
    return options.cov_type == "driscoll-kraay" or options.clusters in ("time", "both")


def _widening(
    optimum: Optimum, influence: FloatArray, variances: FloatArray, by_period: bool
) -> FloatArray:
    """Return each term's standard error clustered by unit or by period, over the reported one.

    The result is (K,). It is exactly one where the clustered variance exceeds that for independent
    cells by no more than chance, and above one elsewhere. The ratio of those two variances is taken
    to be ``chi2(df) / df``, with the effective number of clusters as ``df``.
    """
    from scipy.special import chdtri

    axis = 2 if by_period else 1  # of the cells within a cluster
    contributions = influence * optimum.scores
    independent = np.sum(contributions**2, axis=(1, 2))
    clustered = np.sum(contributions.sum(axis=axis) ** 2, axis=1)

    information = np.sum(influence**2 * optimum.positive_curvatures, axis=axis)
    df = information.sum(axis=1) ** 2 / np.sum(information**2, axis=1).clip(tuning.TINY)
    is_beyond_chance = clustered > independent * chdtri(df, _CHANCE) / df

    if by_period:  # as in two-way clustering, keep the dependence that is allowed for already
        clustered = clustered + np.maximum(variances - independent, 0)
    ratios = np.maximum(clustered / variances.clip(tuning.TINY), _JUST_ABOVE_ONE)
    return np.sqrt(np.where(is_beyond_chance, ratios, 1.0))
