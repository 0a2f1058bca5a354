"""The notes that say when an answer should not be taken at face value."""

import math

import numpy as np

from ...model.checks import Floats
from ...model.errors import note
from .economy import Economy
from .views import VIEW, error
from .wedges import Wedges

NOISY = 0.2  # A standard error above this share of a response's peak draws a note.
VAGUE = 0.2  # So does one above this share of a column's sum.
AT_THE_END = 0.01  # of learners


def _say(message: str) -> None:
    view = VIEW.get()
    if view.left_out is None:
        note(message + (f" (under the learner {view.learner!r})" if view.learner else ""))


def _advice(wedges: Wedges, excess: float) -> str:
    """Enough households to bring an error that is `excess` times its bound down to half of it."""
    count = wedges.design.agents * (2 * excess) ** 2
    unit = 10 ** (math.floor(math.log10(count)) - 1)
    return f"About agents={math.ceil(count / unit) * unit} would do"


def judge_response(wedges: Wedges, what: str, response: Floats, by_group: Floats) -> None:
    noise, peak = error(by_group).max(), np.abs(response).max()
    if noise > NOISY * peak > 0:
        _say(
            f"the {what} is noisy: its standard error reaches {noise / peak:.0%} of its peak. "
            + _advice(wedges, noise / peak / NOISY)
        )


def judge_sum(wedges: Wedges, what: str, column: Floats, by_group: Floats) -> None:
    """Clearing the asset market divides by this sum, at low frequencies."""
    noise, size = float(error(by_group)), max(abs(column.sum()), np.abs(column).max())
    if noise > VAGUE * size > 0:
        _say(
            f"the {what} is noisy in the long run: a middle column sums to {column.sum():.3g}, "
            f"with a standard error of {noise:.2g}. General equilibrium will magnify that, and may "
            "get determinacy wrong. " + _advice(wedges, noise / size / VAGUE)
        )


def judge_steady_state(wedges: Wedges, name: str, economy: Economy, wedge: Floats) -> None:
    """`wedge` is the mean. Each note is given once, since a solver asks for many steady states."""
    asset, notes = economy.preferences.asset, {}
    rational, extra = economy.liquidity(asset), wedge[economy.columns.index(asset)]
    # With one asset, impatience can reach any target but the lowest.
    lowest = len(economy.assets) > 1 or rational < 0.01 * economy.unit
    if wedges.design.control_variate and lowest and extra > rational:
        notes["liquidity"] = (
            f"at one calibration, learners in {name!r} hold {rational + extra:.2g} of {asset} "
            f"above the limit, and rational households {rational:.2g}. They save the rest on "
            "mistaken beliefs, however little reason they have. So a solver may find no "
            "calibration for a much lower target, and none gives zero liquidity. "
            + (
                "If it fails, aim higher, or leave them room to borrow"
                if len(economy.assets) == 1
                else "If it fails, aim higher, or calibrate the spread between the two returns"
            )
        )
    if wedge[-1] > AT_THE_END:
        notes["ladder"] = (
            f"{wedge[-1]:.1%} of the learners in {name!r} are at an end of the ladder: their "
            f"beliefs about {asset} are further from the truth than the block's solver can follow, "
            "so learning's effect is understated. Lower learning_rate, or widen the block's grids"
        )
    for kind in notes.keys() - wedges.said:
        wedges.said.add(kind)
        _say(notes[kind])
