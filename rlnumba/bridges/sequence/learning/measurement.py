"""Step 6: measuring the learning effect on each output, while a panel is simulated.

The learning effect is the learners' mean outcome less their rational twins'. The kernel reads most
outcomes off the belief grid. That fails for a *non-smooth* hetoutput: one that jumps, such as an
indicator, or that looks along the asset grid, such as an MPC. For those, each household's policy is
written into the block's arrays around its assets, and the hetoutput's function is called.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from ....agents.sample import pick
from ....kernels.block.belief_search import RATIONAL_INDEX
from ....kernels.block.panel import ASSETS, OPENING_ASSETS, STATE
from ....model.checks import Floats, Ints
from ....model.errors import DivergenceError
from ..rational.cache import cached
from ..rational.economy import Economy, Period
from ..rational.model import Variables, refusal
from .belief_grid import from_cells, kernel_grids, stacked_belief_grids, step_with_belief, to_cells
from .jackknife import GROUPS
from .panel import Chunk, Panel

_TEST_CELLS = 12  # cells at which a hetoutput is tested, of each of two kinds
# Non-smooth hetoutputs are slow, so a response has them for some households, and ever less often.
_SAMPLE_PER_GROUP = 250
_SAMPLE_DATES = np.unique(np.r_[0:4, np.geomspace(4, 2**20, 37).round()]).astype(int)


class Lottery(NamedTuple):
    """Households as lotteries over the cells around their assets: two corners, or four."""

    cells: Ints  # (households, corners)
    weights: Floats  # (households, corners)
    below: Ints  # (households, 2): the point below on the learned asset's grid, and on the other's


class Snapshot(NamedTuple):
    """Every learner at one date."""

    closing: Lottery  # by the assets that it saved
    opening: Lottery  # by the assets with which it began
    deviations: Floats  # (households, corners, columns): its outcomes less the rational ones


class Measurement(NamedTuple):
    """The result of one run of a panel."""

    # (groups, dates, columns + 1): learners' means, less twins' if the control variate is on. The
    # last column is the share of learners at an end of the belief grid.
    effect: Floats
    snapshots: list[Snapshot]


class NonSmooth(NamedTuple):
    """The hetoutputs that cannot be interpolated on the belief grid."""

    names: list[str]
    radius: Ints  # how many points they look along the learned asset's grid, and along the other's


def measure(
    economy: Economy,
    panel: Panel,
    periods: Sequence[Period],
    stream: int,
    snapshot_dates: Sequence[int] = (),
    hetoutput_dates: Sequence[int] | None = None,
) -> Measurement:
    """Simulate `panel` through `periods`, with the draws of `stream`, and return what learning did.

    The effect, by (group, date, column), is the learners' mean outcome, less the rational twins' if
    the control variate is on. A snapshot of every learner is kept at each of `snapshot_dates`.

    Non-smooth hetoutputs need each learner's policy at the grid points around its assets, which is
    slow. They are measured for everyone at `hetoutput_dates` or, if that is None, for the first
    households of each group at geometrically spaced dates. Between those dates they are
    interpolated linearly, and beyond them held constant.
    """
    # A column is an output of the block, and groups are equal, independent sets of households.
    # Non-smooth hetoutputs jump or look along the asset grid, as an indicator or an MPC does.
    names, everyone = non_smooth(economy).names, np.arange(panel.settings.agents)
    columns = [economy.columns.index(name) for name in names]
    twin_weight = 1.0 if panel.settings.control_variate else 0.0
    sample = everyone
    if hetoutput_dates is None:
        sample = everyone.reshape(GROUPS, -1)[:, :_SAMPLE_PER_GROUP].ravel()
        hetoutput_dates = [*_SAMPLE_DATES[len(periods) > _SAMPLE_DATES], len(periods) - 1]
    if not names:
        hetoutput_dates = ()

    effects, snapshots, hetoutputs_by_date = [], [], {}
    for chunk in simulate(economy, panel, periods, stream, [*hetoutput_dates, *snapshot_dates]):
        t = chunk.last_date
        # A chunk is a stretch of dates. On the third axis of its means, 0 is learners and 1 twins.
        effects.append(chunk.means[:, :, 0] - twin_weight * chunk.means[:, :, 1])
        households = everyone if t in snapshot_dates else sample
        if t in hetoutput_dates or t in snapshot_dates:
            # These are each learner's lottery over the grid points (corners) around its opening
            # assets, and its outcomes at those points, by (household, corner, column).
            opening, outcomes = _outcomes_at_corners(economy, panel, chunk, households)
        if t in hetoutput_dates:
            learners = np.einsum("hc,hcn->hn", opening.weights, outcomes)
            gaps = learners - twin_weight * panel.last_outcomes[households, 1]
            by_group = gaps[:, columns].reshape(GROUPS, -1, len(names))
            hetoutputs_by_date[t] = by_group[:, : len(sample) // GROUPS].mean(axis=1)
        if t in snapshot_dates:
            snapshots.append(_snapshot(economy, panel, chunk, opening, outcomes))

    effect = np.concatenate(effects, axis=1)
    if hetoutputs_by_date:
        measured, values = list(hetoutputs_by_date), np.array(list(hetoutputs_by_date.values()))
        if len(measured) > 1:
            dates = np.arange(len(periods)).clip(min(measured), max(measured))
            values = make_interp_spline(measured, values, k=1)(dates)
        effect[..., columns] = values.swapaxes(0, 1)
    return Measurement(effect, snapshots)


def simulate(
    economy: Economy, panel: Panel, periods: Sequence[Period], stream: int, stops: Sequence[int]
) -> Iterator[Chunk]:
    """Yield the chunks of `Panel.simulate`. If an outcome becomes NaN, say what would help.

    A lower learning rate helps only if learning is the cause. Otherwise this raises `InputError`.
    """
    try:
        yield from panel.simulate(economy, periods, stream, stops)
    except DivergenceError:
        if not _fails_at_any_rate(economy, panel, periods, stream):
            raise
        where = "in the steady state" if set(periods) == {economy.steady} else "under this shock"
        raise refusal(
            economy.block,
            f"{where} its own solution is not finite at some points of its grids, whatever the "
            "learning rate. Look for NaN in its outputs, or savings far beyond a grid, and use "
            "finer or wider grids",
        ) from None


def _fails_at_any_rate(
    economy: Economy, panel: Panel, periods: Sequence[Period], stream: int
) -> bool:
    """Return whether the block's solution in `periods`, and not learning, made `panel` diverge.

    It did if a period's tables for the simulation hold a number that is not finite, or if new
    households diverge too at a millionth of the learning rate.
    """
    for period in dict.fromkeys(periods):
        if not all(np.isfinite(table).all() for table in stacked_belief_grids(economy, [period])):
            return True
    config = panel.settings.config
    slow = config.replace({"learning.rate": 1e-6 * config.learning.rate})
    try:
        for _ in Panel(economy, panel.settings._replace(config=slow)).simulate(
            economy, periods, stream
        ):
            pass
    except DivergenceError:
        return True
    return False


def own_outcomes(economy: Economy, panel: Panel, chunk: Chunk) -> Floats:
    """Return each learner's outcomes at the last date of `chunk`, by (household, column).

    A hetoutput that jumps or looks along the grid is called with the learner's own policy at the
    grid points around its assets, and interpolated between them, as it is for the aggregates.
    """
    outcomes = panel.last_outcomes[:, 0, :-1].copy()
    columns = [economy.columns.index(name) for name in non_smooth(economy).names]
    if columns:
        opening, at_corners = _outcomes_at_corners(economy, panel, chunk, np.arange(len(outcomes)))
        outcomes[:, columns] = np.einsum("hc,hcn->hn", opening.weights, at_corners[..., columns])
    return outcomes


def carried_values(economy: Economy) -> list[str]:
    """Return the columns that rest on a backward variable other than an asset's marginal value.

    Such a variable, a value function V for instance, sums up a future of rational choices. So it
    and whatever is made from it are not what learners get. They are found by moving its expectation
    far up and far down in one backward step. Assets and consumption are never counted.
    """
    marginals, carried = economy.steady.continuation.marginals, set()
    steady = economy.steady.variables
    for name in economy.block.backward:
        if name not in economy.preferences.marginal_names.values():
            expected = marginals[f"{name}_p"]
            for factor in (0.5, 2.0):
                moved = factor * expected if expected.any() else expected + factor
                with np.errstate(all="ignore"):
                    step = economy.step(steady, marginals | {f"{name}_p": moved})
                carried |= {x for x in economy.columns if not np.array_equal(step[x], steady[x])}
    choices = (*economy.assets, economy.preferences.consumption)
    return [name for name in economy.columns if name in carried and name not in choices]


def _snapshot(
    economy: Economy, panel: Panel, chunk: Chunk, opening: Lottery, outcomes: Floats
) -> Snapshot:
    """Return where every learner began and ended the last date of `chunk`, and what it chose.

    The result has each one's lottery over cells (flattened grid points) for the two assets that it
    saved, its `opening` lottery for those with which it began, and its outcomes less the rational
    ones. `outcomes` is by (household, cell of the opening lottery, output). Its last column only
    flags an extreme belief, and is dropped. The arrays are stored in 32 bits, because every steady
    state that a solver tries keeps its snapshots.
    """
    closing = _lottery(economy, panel.records[:, STATE], panel.records[:, ASSETS : ASSETS + 2])
    deviations = (outcomes - chunk.belief_grid.outcomes[opening.cells, RATIONAL_INDEX])[..., :-1]
    return Snapshot(_compact(closing), _compact(opening), deviations.astype(np.float32))


def _compact(lottery: Lottery) -> Lottery:
    """Return `lottery` in 32 bits and with `below` emptied, to save memory."""
    cells, weights, below = lottery
    return Lottery(cells.astype(np.int32), weights.astype(np.float32), below[:0].copy())


def _lottery(economy: Economy, states: Floats, assets: Floats) -> Lottery:
    """Return households' bilinear lotteries over the cells (grid points) around their assets.

    `states` has each one's income state, and `assets`, (households, 2), the asset whose value it
    learns and the other. The result has the cells' numbers and their weights, both (households,
    corners), and the index of the point below on each asset's grid, i and j.

    A cell's number is ``(state * other points + j) * learned points + i``, so it is built from the
    other asset inwards, and each grid of more than one point doubles the corners. Assets beyond a
    grid are put at its end.
    """
    cells = states.astype(int)[:, None]
    weights = np.ones((len(assets), 1))
    below = np.zeros(assets.shape, int)
    for n, grid in reversed(list(enumerate(kernel_grids(economy)))):
        if len(grid) > 1:
            position = np.interp(assets[:, n], grid, range(len(grid)))
            below[:, n] = position.astype(int).clip(max=len(grid) - 2)
            share = (position - below[:, n])[:, None]
            cells = cells * len(grid) + below[:, n, None]
            cells = np.hstack([cells, cells + 1])
            weights = np.hstack([weights * (1 - share), weights * share])
    return Lottery(cells, weights, below)


@cached()
def non_smooth(economy: Economy) -> NonSmooth:
    """Return the hetoutputs that need each learner's policy. The answer is cached."""
    return _find_non_smooth(economy)


def _call_hetoutputs(
    economy: Economy, variables: Variables, choices: Floats, names: list[str]
) -> Floats:
    """Return the hetoutputs `names` by (name, cell), with `choices` in place of the block's.

    `choices` has each output of the backward step by (output, cell), where cells are the flattened
    grid. `variables` supplies everything else that the hetoutputs take, such as prices.
    """
    block = economy.block
    on_grid = dict(zip(block.backward_fun.outputs, from_cells(economy, choices), strict=True))
    with np.errstate(all="ignore"):
        results = block.hetoutputs(variables | on_grid, outputs=block.make_ordered_set(names))
    return np.array([to_cells(economy, results[name]) for name in names], float)


def _choices(economy: Economy, variables: Variables) -> Floats:
    """Return the backward step's outputs in `variables`, by (output, cell)."""
    return np.array([to_cells(economy, variables[x]) for x in economy.block.backward_fun.outputs])


def _find_non_smooth(economy: Economy) -> NonSmooth:
    """Find by experiment the hetoutputs that jump or look along the grid, and how far they look.

    A hetoutput *jumps* if, halfway between the rational choices and those under a wrong belief
    about the value of saving, it is far from the mean of its two ends, relative to how much it
    moves. It *looks along the grid* if changing the choices in one cell changes it in another. That
    is tried at the grid's corners, at evenly spaced cells and at quantiles of the distribution.
    The radius is the furthest such effect, in points of the learned asset's grid and the other's.
    Raises `InputError` if a hetoutput takes the distribution D, or mixes income states.
    """
    names, radius, steady = economy.hetoutputs, np.zeros(2, int), economy.steady
    if not names:
        return NonSmooth([], radius)
    if "D" in economy.block.hetoutputs.inputs:
        raise refusal(
            economy.block,
            "a hetoutput takes D, which learners' simulation does not have. Use "
            "remove_hetoutputs, and pass the aggregate that it needs as an input, or work it out "
            "from block.panel(ss)",
        )

    def hetoutputs(choices: Floats) -> Floats:
        return _call_hetoutputs(economy, steady.variables, choices, names)

    mass = to_cells(economy, economy.distribution).clip(min=0)
    rational = _choices(economy, steady.variables)
    base, flagged = hetoutputs(rational), np.zeros(len(names), bool)
    # A pure jump bends by half of its move. A smooth function bends more, the larger the belief.
    for belief, allowed_bend in ((-0.1, 0.2), (0.1, 0.2), (1.0, 0.45)):
        mistaken = _choices(economy, step_with_belief(economy, steady, belief))
        end, halfway = hetoutputs(mistaken), hetoutputs((rational + mistaken) / 2)
        bend = np.nansum(np.abs(halfway - (base + end) / 2) * mass, 1)
        move = np.nansum(np.abs(end - base) * mass, 1)
        flagged |= bend > allowed_bend * move + 1e-9 * np.abs(base) @ mass

    learned_grid, other_grid = kernel_grids(economy)
    shape = (len(economy.state_shares), len(other_grid), len(learned_grid))
    corners = [
        np.ravel_multi_index((0, j, i), shape, "wrap") for j in (0, -1) for i in (0, 1, -2, -1)
    ]
    evenly_spaced = np.linspace(0, len(mass) - 1, _TEST_CELLS).astype(int)
    quantiles = pick(mass, (np.arange(_TEST_CELLS) + 0.5) / _TEST_CELLS)
    for cell in {*corners, *evenly_spaced, *quantiles}:
        moved = rational.copy()
        moved[:, cell] += 0.1 * np.abs(moved[:, cell]) + 0.01 * economy.mean_income
        changed = ~np.isclose(hetoutputs(moved), base, rtol=1e-12, atol=0, equal_nan=True)
        changed[:, cell] = False
        offsets = np.array(np.unravel_index(changed.nonzero()[1], shape)).T
        offsets = offsets - np.unravel_index(cell, shape)
        in_states, in_other, in_learned = np.abs(offsets).max(axis=0, initial=0)
        if in_states:
            mixed = [name for name, row in zip(names, changed, strict=True) if row.any()]
            raise refusal(
                economy.block,
                f"the hetoutputs {mixed} mix the policies of several income states, and a learner "
                "is in one. Use remove_hetoutputs, and work them out from block.panel(ss)",
            )
        flagged |= changed.any(axis=1)
        radius = np.maximum(radius, [in_learned, in_other])
    return NonSmooth([name for name, flag in zip(names, flagged, strict=True) if flag], radius)


def _outcomes_at_corners(
    economy: Economy, panel: Panel, chunk: Chunk, households: Ints
) -> tuple[Lottery, Floats]:
    """Return where `households` began the last date of `chunk`, and their outcomes around there.

    The first result is each one's lottery over the cells (flattened grid points, the learned asset
    running fastest) around its opening assets. The second is by (household, corner, column).

    Each learner's policy is evaluated on a window of cells: its corners, and as many points beyond
    as the non-smooth hetoutputs look. For those hetoutputs, the windows are written over the
    block's choices, and the block's own function is called. Households whose windows cannot overlap
    share a call, and identical households, as at the borrowing limit, are computed once.
    """
    names, radius = non_smooth(economy)
    records = panel.records[households]
    opening = _lottery(economy, records[:, STATE], records[:, OPENING_ASSETS : OPENING_ASSETS + 2])
    # These pairs are (learned asset, other asset). `first` is the number of a window's first cell.
    sizes = np.array([len(grid) for grid in kernel_grids(economy)])
    widths = np.minimum(2 * radius + 2, sizes)
    starts = (opening.below - radius).clip(0, sizes - widths)
    first = (records[:, STATE].astype(int) * sizes[1] + starts[:, 1]) * sizes[0] + starts[:, 0]
    windows = first[:, None] + (np.arange(widths[1])[:, None] * sizes[0] + range(widths[0])).ravel()
    policies = panel.policies(economy, chunk.belief_grid, households, windows)
    along_other, along_learned = np.divmod(opening.cells - first[:, None], sizes[0])
    corners_in_window = along_other * widths[0] + along_learned
    outcomes = policies[np.arange(len(households))[:, None], corners_in_window]
    if names:
        variables = chunk.period.variables
        choices = _choices(economy, variables)
        policies = policies[..., : len(choices)]  # The backward step's outputs come first.
        # Households are identical if they have the same lowest corner and the same policy.
        keys = np.column_stack([opening.cells[:, 0], policies.reshape(len(households), -1)])
        _, distinct, inverse = np.unique(_as_bytes(keys), return_index=True, return_inverse=True)
        results = np.empty((len(distinct), opening.cells.shape[1], len(names)))
        tiles = opening.below[distinct] // (2 * radius + 2)
        for batch in _disjoint_batches(records[distinct, STATE], tiles):
            choices[:, windows[distinct[batch]]] = policies[distinct[batch]].transpose(2, 0, 1)
            hetoutputs = _call_hetoutputs(economy, variables, choices.copy(), names)
            results[batch] = hetoutputs.T[opening.cells[distinct[batch]]]
        outcomes[..., [economy.columns.index(name) for name in names]] = results[inverse]
    return opening, outcomes


def _as_bytes(rows: Floats) -> Floats:
    """View each row as one string of bytes, which `np.unique` compares quickly."""
    return np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()


def _disjoint_batches(states: Floats, tiles: Ints) -> list[Ints]:
    """Split households' indices into batches within which no two windows on the grid overlap.

    A window is the rectangle of asset grid points around a household. Each asset grid is cut into
    tiles as wide as a window, and `tiles`, (households, 2), says which tile each household is in.
    Two windows can overlap only in the same income state, and in the same or adjacent tiles. So a
    batch has households whose tiles have the same parity on both grids, and who have the same rank
    among those in their own state and tile.
    """
    # One integer stands for the state and both tiles, which take 20 bits each.
    keys = (states.astype(np.int64) * 2**20 + tiles[:, 1]) * 2**20 + tiles[:, 0]
    order = np.argsort(keys, kind="stable")
    ranks = np.empty(len(keys), int)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    labels = 4 * ranks + 2 * (tiles[:, 1] % 2) + tiles[:, 0] % 2
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
