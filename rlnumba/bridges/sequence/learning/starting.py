"""Step 10, continued: what a user has edited in a steady state's internals.

sequence-jacobian takes the arrays in ``ss.internals`` as they stand. We solve again from the
inputs, so an edited array would be lost. An edited ``Dbeg``, the distribution from which a
nonlinear path starts, is honoured by moving the simulated households. Any other edit is refused.
"""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ....kernels.block import panel as kernel
from ....model.checks import Floats, Ints
from ....model.errors import InputError, note
from ..rational.economy import Economy
from ..rational.model import Variables, with_stage_internals
from ..rational.signatures import numeric
from .belief_grid import kernel_grids, steady_belief_grid, to_cells
from .internals import added_name
from .jackknife import GROUPS
from .panel import Panel

_SOLVER_ERROR = 1e-4  # Two rational solutions at the same inputs may differ by this much.
_MASS_ERROR = 1e-6  # in the total of a distribution, and in the total of its negative entries
_CANDIDATES = 64  # draws for each household, among which to find those that an edit moves
_STREAM = 2  # of random numbers, apart from the panel's


class Edit(NamedTuple):
    """A distribution ``Dbeg`` on the grid, before and after the user edited it."""

    before: Floats
    after: Floats


def flat_arrays(internals: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return the numeric arrays among `internals`, with those of a stage named ``stage.name``."""
    flat = dict(internals)
    for stage, inner in internals.items():
        if isinstance(inner, Mapping) and "D" in inner:
            flat |= {f"{stage}.{name}": value for name, value in inner.items()}
    arrays = {name: numeric(value) for name, value in flat.items()}
    return {name: array for name, array in arrays.items() if array is not None}


def _hash(array: np.ndarray) -> str:
    return "sha1:" + hashlib.sha1(array.tobytes(), usedforsecurity=False).hexdigest()


def record_of(internals: Variables) -> Variables:
    """Return what `edited_names` and `starting_edit` need to know of the learners' `internals`."""
    hashes = {name: _hash(array) for name, array in flat_arrays(internals).items()}
    return {"hashes": hashes, "start": np.array(internals["Dbeg"])}


def edited_names(internals: Variables, solved: Variables, rational: Variables) -> list[str]:
    """Return the names of the arrays in a steady state's `internals` that the user has changed.

    A steady state of learners has their hashes in its record `solved`. One of rational households
    has no record, and is compared with `rational`, the internals that its inputs give.
    """
    arrays = flat_arrays(internals)
    if solved:
        hashes = solved.get("hashes", {})
        return [x for x in hashes if x in arrays and _hash(arrays[x]) != hashes[x]]
    return [
        name
        for name, array in flat_arrays(rational).items()
        if name in arrays
        and not (
            arrays[name].shape == array.shape
            and np.allclose(arrays[name], array, _SOLVER_ERROR, _SOLVER_ERROR, equal_nan=True)
        )
    ]


def solved_record(block: Any, ss: Any) -> Variables:
    """Return the learning `block`'s record of how it solved `ss`; empty if it did not solve it."""
    return ss.internals.get(block.name, {}).get(added_name(block, "solved"), {})


def check_internals(block: Any, wrapped: Any, ss: Any, economy: Economy, ignored: Any) -> None:
    """Warn if `ss` is no longer the steady state of its inputs, and refuse edited internals.

    The learning `block`, which wraps the rational block `wrapped`, answers for `economy`. That was
    solved from the inputs alone, so an edit to an array would be lost. Inputs that are kept among
    the internals, such as a transition matrix, may be edited, and so may the arrays in `ignored`.
    """
    internals, solved = ss.internals.get(block.name, {}), solved_record(block, ss)
    rational = economy.ss.internals[economy.block.name]
    if not solved:
        rational = with_stage_internals(wrapped, economy.block, rational)
    if not has_policy_of(block, ss, economy):
        note(
            f"the inputs of {block.name!r} have changed since this steady state was solved. "
            "The block answers for the steady state of the new ones"
        )
        rational = {}  # Every array differs, so an edit cannot be told.
    edited = edited_names(internals, solved, rational)
    edited = [x for x in edited if x not in economy.inputs and x not in ignored]
    if edited:
        raise InputError(
            f"{', '.join(edited)} in the internals of {block.name!r} changed after the steady "
            "state was solved, and learners cannot follow that. Change the block's inputs and "
            "solve again. To start a nonlinear path from another distribution, edit Dbeg in a "
            "copy of the steady state, and pass that as ss_initial"
        )


def has_policy_of(block: Any, ss: Any, economy: Economy) -> bool:
    """Return whether the rational savings that `ss` holds for `block`, if any, are `economy`'s.

    Learners' internals keep them as ``anchor_*``. A rational steady state has them under the
    asset's name, which for a ``StageBlock`` is inside a stage's dict.
    """
    arrays = flat_arrays(ss.internals.get(block.name, {}))
    for asset in economy.assets:
        policy = economy.variables[asset]
        name = added_name(block, f"anchor_{asset}") if solved_record(block, ss) else asset
        stored = next((x for n, x in arrays.items() if n.split(".")[-1] == name), policy)
        same_shape = stored.shape == policy.shape
        if not (same_shape and np.allclose(stored, policy, _SOLVER_ERROR, _SOLVER_ERROR)):
            return False
    return True


def starting_edit(internals: Variables, solved: Variables, economy: Economy) -> Edit | None:
    """Return the user's edit to ``Dbeg`` in a steady state's `internals`, or None if there is none.

    It is measured from the learners' distribution in the record `solved` or, without a record, from
    the rational one of `economy`. Raises `InputError` if the result is not a distribution.
    """
    before = solved.get("start") if solved else economy.variables["Dbeg"]
    if before is None or "Dbeg" not in internals:
        return None
    after = np.asarray(internals["Dbeg"], float)
    if after.shape != before.shape:
        raise InputError(f"the starting Dbeg must have the shape {before.shape}, not {after.shape}")
    if np.abs(after - before).max() <= (0 if solved else 1e-9):
        return None
    negative = after.clip(max=0).sum() - before.clip(max=0).sum()
    if not (abs(after.sum() - 1) < _MASS_ERROR and negative > -_MASS_ERROR):
        raise InputError(
            "learners can start only from a distribution, but the edited Dbeg sums to "
            f"{after.sum():.8g} and its least entry is {after.min():.2g}. Make it non-negative, "
            "with a sum of 1. For the response of one group, use block.panel"
        )
    return Edit(before, after)


def moved_panels(economy: Economy, panel: Panel, edit: Edit) -> tuple[Floats, list[Panel]]:
    """Return the share of each group that `edit` moves, and those households before and after.

    Each household of `panel` is put on the grid by lottery, `_CANDIDATES` times, and moved to the
    point that has the same rank under the edited distribution (`_same_rank`). Both panels are
    filled with draws from those who moved, so that none is spent on those whose response is zero.
    They keep their networks, and their twins start beside them.

    A response is linear in the distribution, so a small edit is first magnified as far as masses
    stay positive, and the shares are divided by the same factor.
    """
    grids = kernel_grids(economy)
    shape = (-1, len(grids[1]), len(grids[0]))  # state, other asset, learned asset
    # A little mass everywhere keeps a household in place where both distributions are empty.
    before, after = (to_cells(economy, x).reshape(shape).clip(min=0) + 1e-15 for x in edit)
    factor = max(1.0, 1 / max(((before - after) / before).max(), 1e-12))
    after = (before + factor * (after - before)).clip(min=1e-18)

    rng, size = np.random.default_rng([panel.settings.seed, _STREAM]), len(panel.records) // GROUPS
    shares, chosen = np.zeros(GROUPS), []
    for group in range(GROUPS):
        households = np.arange(group * size, (group + 1) * size).repeat(_CANDIDATES)
        records = panel.records[households]
        old = [records[:, kernel.STATE].astype(int)]
        for n in (1, 0):
            position = np.interp(records[:, kernel.ASSETS + n], grids[n], range(len(grids[n])))
            old.append(
                (position + rng.random(len(position))).astype(int).clip(max=len(grids[n]) - 1)
            )
        new = _same_rank(before, after, old, rng)
        movers = np.flatnonzero(np.any(np.not_equal(old, new), axis=0))
        shares[group] = len(movers) / len(households) / factor
        spaced = ((np.arange(size) + rng.random()) / size * len(movers)).astype(int)
        picks = movers[spaced] if len(movers) else spaced
        chosen.append(np.array([households, *old, *new])[:, picks])
    households, *places = np.hstack(chosen)
    return shares, [_placed(economy, panel, households, *x) for x in (places[:3], places[3:])]


def _same_rank(before: Floats, after: Floats, points: list[Ints], rng: Any) -> list[Ints]:
    """Return where households at `points` go when the distribution `before` becomes `after`.

    `points` has an array of indices for each axis of the distributions. Axis by axis, a household
    keeps its quantile in the distribution that is conditional on the earlier axes (the
    Knothe-Rosenblatt map). Its quantile within its own point's mass is drawn from `rng`.
    """
    moved: list[Ints] = []
    old_row = new_row = np.zeros(len(points[0]), int)  # the earlier axes, flattened
    for axis, index in enumerate(points):
        length, later = before.shape[axis], tuple(range(axis + 1, before.ndim))
        old, new = (x.sum(axis=later).reshape(-1, length) for x in (before, after))
        old, new = (x / x.sum(axis=1, keepdims=True) for x in (old, new))
        quantile = old.cumsum(axis=1)[old_row, index] - rng.random(len(index)) * old[old_row, index]
        # Each row sums to 1, so one running total over all rows can be searched at row + quantile.
        totals = (new.cumsum(axis=1) + np.arange(len(new))[:, None]).ravel()
        found = np.searchsorted(totals, new_row + quantile) - new_row * length
        # A point without mass has no quantile, so a household there stays.
        moved.append(np.where(old[old_row, index] > 1e-12, found.clip(0, length - 1), index))
        old_row, new_row = old_row * length + index, new_row * length + moved[-1]
    return moved


def _placed(
    economy: Economy, panel: Panel, households: Ints, states: Ints, other: Ints, learned: Ints
) -> Panel:
    """Return a panel of `households`, with learners and twins at these indices of the grid.

    The network's input is set as if the household had chosen those savings, so that the move itself
    is no surprise to learn from.
    """
    placed, (learned_grid, other_grid) = panel.copy(), kernel_grids(economy)
    placed.learners[:], placed.records[:] = panel.learners[households], panel.records[households]
    records, savings = placed.records, learned_grid[learned]
    for column in (kernel.ASSETS, kernel.TWIN_ASSETS):
        records[:, column] = savings
        records[:, column + 1] = other_grid[other] if len(economy.assets) > 1 else savings
    records[:, kernel.STATE] = states
    above_limit = (savings - steady_belief_grid(economy).scales[0]).clip(min=0)
    records[:, kernel.LOG_SAVINGS] = np.log1p(above_limit / records[:, kernel.MEAN_INCOME])
    return placed
