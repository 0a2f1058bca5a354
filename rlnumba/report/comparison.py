"""A result of the sequence-jacobian block beside the rational one, with its noise and its range."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..bridges.sequence.learning.jackknife import RATIONAL, Usage, reduce_results, under_variant
from ..model.errors import InputError
from .common.style import BLUE, GREY, ORANGE, RC, panels, shade, with_legend

_MAX_PANELS = 12
_RANGE, _LEARNERS = "Learners that fit equally well", "Learners (± 2 s.e.)"


class Comparison(NamedTuple):
    """What `compare` returns: the numbers, and a figure of them."""

    table: pd.DataFrame
    figure: Figure


def compare(block: Any, compute: Callable[[], Any]) -> Comparison:
    """What `compute` gives with rational households and with learners, as a table and a figure.

    Parameters
    ----------
    block
        From `sequence_block`.
    compute
        Takes no arguments, and returns numbers or paths, alone or in dicts, such as
        sequence-jacobian's. Solve the steady state inside it, so that every kind of household is
        calibrated to the same targets. Of a matrix, the first column is shown.

    Returns
    -------
    table : DataFrame
        A row for each `result` and `date`, with the `rational` answer, the `learners`', its `se`,
        and the `low` and `high` of ``block.across_learners``, whose own noise they include.
    figure : Figure
        A panel for each of the first twelve results.

    Examples
    --------
    >>> from sequence_jacobian.examples import krusell_smith as ks
    >>> household = ks.hh.add_hetinputs([ks.income, ks.make_grids])
    >>> block = rlnumba.sequence_block(household, agents=64)
    >>> inputs = dict(r=0.01, w=0.89, beta=0.98, eis=1, rho=0.9, sigma=0.5, nS=3, nA=50, amax=50)
    >>> table, figure = rlnumba.compare(block, lambda: block.steady_state(inputs)["A"])
    """
    if not hasattr(block, "across_learners") or not hasattr(block, "standard_error"):
        raise InputError(f"block must come from sequence_block, not be a {type(block).__name__}")
    # `_working` applies the block's number of threads and shows progress. `_flat` turns a result
    # into {label: vector over dates}, so all the dicts below have the same keys.
    with block._working("compare"):
        # This is a jackknife: it calls `compute` with each group of households left out in turn.
        errors = _flat(block.standard_error(compute))
        if not errors:
            raise InputError("compute must return numbers or paths, alone or in dicts")
        columns = {"learners": _flat(compute()), "se": errors}
        # Under this variant, every learning block answers for rational households instead. With a
        # `usage`, it also computes again any Jacobian of the learners that comes through Js=.
        rational = under_variant(compute, learner=RATIONAL, usage=Usage())
        columns = {"rational": _flat(rational)} | columns
        # One result for each of the learners whose settings match the paper's MPCs equally well.
        others = [_flat(result) for result in block.across_learners(compute).values()]
    frames = []
    for name, error in errors.items():
        across = np.array([result[name] for result in others])  # (learners, dates)
        row = {"result": name, "date": range(len(error))}
        row |= {column: result[name] for column, result in columns.items()}
        frames.append(pd.DataFrame(row | {"low": across.min(axis=0), "high": across.max(axis=0)}))
    table = pd.concat(frames, ignore_index=True)
    with matplotlib.style.context(["default", RC]):
        return Comparison(table, _draw(table))


def _flat(result: Any) -> dict[str, Any]:
    """Return each number or path in `result` as a vector, under a label made of its keys."""
    return dict(_leaves(reduce_results([result], lambda arrays: arrays[0]), ()))


def _leaves(result: Any, names: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    """Yield (label, vector) for each float or array in nested dicts, lists and tuples.

    The label joins the keys or positions that lead to it, after those in `names`, and is "result"
    if there are none. A float becomes a vector of one, and a matrix gives its first column. An
    empty array is skipped, and so is any other type.
    """
    if isinstance(result, Mapping | list | tuple):
        for name, item in result.items() if isinstance(result, Mapping) else enumerate(result):
            yield from _leaves(item, (*names, str(name)))
    elif isinstance(result, np.ndarray | float) and np.size(result):
        array = np.atleast_1d(result)
        yield ", ".join(names) or "result", array.reshape(len(array), -1)[:, 0]


def _draw(table: pd.DataFrame) -> Figure:
    """Return a figure with a panel for each of the first twelve results in `compare`'s table.

    A result with several rows is drawn as a path, and one with a single row as a number. Panels are
    up to three across, or two if that fills the grid, and unused ones are removed.
    """
    results = list(table.groupby("result", sort=False))[:_MAX_PANELS]
    across = min(len(results), 2 if len(results) in (2, 4) else 3)
    down = -(-len(results) // across)  # division, rounded up
    figure, axes = panels(down, across, height=0.7 + 2.8 * down)
    for axis, (name, rows) in zip(axes, results, strict=False):
        (_draw_path if len(rows) > 1 else _draw_number)(axis, rows)
        axis.set_title(name)
    for axis in axes[len(results) :]:
        axis.remove()
    return with_legend(figure)


def _draw_path(axis: Any, rows: pd.DataFrame) -> None:
    """Draw one result over dates: learners with two standard errors, and the rational path.

    The band from the columns `low` to `high` is the range over learners that fit equally well.
    """
    dates, mean, margin = rows["date"], rows["learners"], 2 * rows["se"]
    axis.plot(dates, mean, color=BLUE, linestyle="-", label=_LEARNERS)
    shade(axis, dates, rows["low"], rows["high"], ORANGE, label=_RANGE)
    shade(axis, dates, mean - margin, mean + margin)
    axis.plot(dates, rows["rational"], color=GREY, linestyle=":", label="Rational")
    axis.xaxis.get_major_locator().set_params(integer=True)
    axis.set_xlabel("Period")


def _draw_number(axis: Any, rows: pd.DataFrame) -> None:
    """Draw one number: the learners' as a dot with two standard errors, the rational as a line.

    The band from the columns `low` to `high` is the range over learners that fit equally well.
    """
    row = rows.iloc[0]
    axis.plot(0, row["learners"], "o", color=BLUE, label=_LEARNERS)
    axis.vlines(0, row["learners"] - 2 * row["se"], row["learners"] + 2 * row["se"], color=BLUE)
    shade(axis, [-0.5, 0.5], row["low"], row["high"], ORANGE, label=_RANGE)
    axis.axhline(row["rational"], color=GREY, linestyle=":", label="Rational")
    axis.set(xlim=(-1, 1), xticks=[])
