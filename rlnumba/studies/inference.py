"""Standard errors and a test of fit for simulated moments.

The gaps between moments and targets are in units of the targets' standard errors. Their noise has
a known part, the targets', and a part estimated from a few independent networks. Each part gets its
own critical value, normal and Student's, which is conservative whatever their ratio (Banerjee's
solution to the Behrens-Fisher problem).
"""

import numpy as np
from scipy import stats

from ..kernels.network.layout import Array
from ..model.checks import Floats

MISFIT_LEVEL = 0.01


def margins(weights: Array, by_network: Floats, known: bool, level: float) -> Floats:
    """Half-widths that each row of ``weights @ gaps`` exceeds with a chance of at most `level`.

    `by_network` holds the gaps on each network, and `known` says if the targets have errors.
    """
    count = len(by_network)
    variance = stats.norm.isf(level / 2) ** 2 * (weights**2).sum(axis=1) * known
    if count > 1:
        simulated = (by_network @ weights.T).var(axis=0, ddof=1) / count
        variance = variance + stats.t.isf(level / 2, count - 1) ** 2 * simulated
    return np.sqrt(variance)


def standard_errors(slopes: Floats, by_network: Floats, known: bool) -> Floats:
    """Sandwich errors, widened so that 1.96 of them make a 95% interval. They may be infinite."""
    if np.linalg.matrix_rank(slopes) < slopes.shape[1]:
        return np.full(slopes.shape[1], np.inf)
    return margins(np.linalg.pinv(slopes), by_network, known, 0.05) / stats.norm.isf(0.025)


def missed(slopes: Floats, by_network: Floats) -> list[int]:
    """The moments that are further off than chance allows, at `MISFIT_LEVEL` for all together.

    Only the part of the gaps that no change in the parameters could close is tested.
    """
    count = len(slopes)
    unexplained = np.eye(count) - slopes @ np.linalg.pinv(slopes)
    # With one degree of freedom, every moment shows the same test.
    tests = count if count - np.linalg.matrix_rank(slopes) > 1 else 1
    limits = margins(unexplained, by_network, True, MISFIT_LEVEL / tests)
    return np.flatnonzero(np.abs(unexplained @ by_network.mean(axis=0)) > limits + 1e-9).tolist()
