"""Standard errors and a test of fit for the simulated method of moments.

A gap is a simulated moment minus its target, in units of the target's standard error. Its noise has
a known component, the target's, and one that is estimated from a few independent networks. Each
gets its own critical value, normal or Student's, which is conservative whatever their ratio
(Banerjee's solution to the Behrens-Fisher problem).
"""

import numpy as np
from scipy import stats

from ..kernels.network.layout import Array
from ..model.checks import Floats

MISFIT_LEVEL = 0.01  # the chance that the test of fit rejects a true model, at most


def half_widths(weights: Array, gaps: Floats, targets_have_errors: bool, level: float) -> Floats:
    """Return the half-width of a 1 − `level` interval for each row w of `weights` times the gap.

    `gaps` is ``(K, moments)``: simulated moments minus their targets in K independent simulations.
    If `targets_have_errors`, they are in units of the targets' standard errors, so each target adds
    independent noise of variance 1. `weights` is ``(combinations, moments)``. For the combination
    w′ḡ of the mean gap ḡ, the half-width h is Banerjee's:

        h² = z² Σ_j w_j²  +  t² s² / K.

    Here z and t are the two-sided critical values of the normal and of Student's distribution with
    K − 1 degrees of freedom, and s² is the sample variance of w′g over the simulations. The first
    term is left out if the targets have no errors, and the second if K = 1.
    """
    draws = len(gaps)
    squared = np.zeros(len(weights))
    if targets_have_errors:
        squared = stats.norm.isf(level / 2) ** 2 * (weights**2).sum(axis=1)
    if draws > 1:
        simulation_variance = (gaps @ weights.T).var(axis=0, ddof=1) / draws
        squared = squared + stats.t.isf(level / 2, draws - 1) ** 2 * simulation_variance
    return np.sqrt(squared)


def standard_errors(slopes: Floats, gaps: Floats, targets_have_errors: bool) -> Floats:
    """Return each parameter's sandwich standard error, widened so that ±1.96 of it covers 95%.

    `gaps` is ``(simulations, moments)``, simulated moments minus their targets, and `slopes` is
    G = ∂gap/∂parameter, ``(moments, parameters)``. To first order the estimate's error is
    −(G′G)⁻¹G′ times the noise in the mean gap. `half_widths` gives the 95% half-width of each such
    combination, from the simulations' noise and, if `targets_have_errors`, the targets'. We divide
    it by 1.96. If G lacks full column rank, the parameters are not identified and all errors are
    infinite.
    """
    parameters = slopes.shape[1]
    if np.linalg.matrix_rank(slopes) < parameters:
        return np.full(parameters, np.inf)
    widths = half_widths(np.linalg.pinv(slopes), gaps, targets_have_errors, 0.05)
    return widths / stats.norm.isf(0.025)


def missed_moments(slopes: Floats, gaps: Floats) -> list[int]:
    """Return the indices of the moments that the model misses by more than chance allows.

    `gaps` is ``(simulations, moments)``: simulated moments minus their targets, in units of the
    targets' standard errors. `slopes` is G = ∂gap/∂parameter, ``(moments, parameters)``. We test
    only M ḡ, where ḡ is the mean gap and M = I − G G⁺, since no change in parameters could close
    that part. Moment j is missed if |(M ḡ)_j| exceeds the half-width of its interval, which allows
    for the noise of both targets and simulations. By Bonferroni's correction, all the tests
    together reject a true model with a chance of at most `MISFIT_LEVEL`.
    """
    moments = len(slopes)
    annihilator = np.eye(moments) - slopes @ np.linalg.pinv(slopes)
    # With one degree of freedom the rows of M are proportional, so there is only one test.
    tests = moments if moments - np.linalg.matrix_rank(slopes) > 1 else 1
    limits = half_widths(annihilator, gaps, True, MISFIT_LEVEL / tests)
    rounding = 1e-9  # In an exactly identified model, both sides are zero but for rounding.
    return np.flatnonzero(np.abs(annihilator @ gaps.mean(axis=0)) > limits + rounding).tolist()
