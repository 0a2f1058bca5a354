"""Consumption on past unemployment, after Malmendier and Shen (2024)."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from ..files.columns.inputs import Columns, Source, States, read_panel
from ..files.parsing.table import counted
from ..model.checks import Floats, Ints
from ..model.config import PAPER, Config
from ..model.errors import InputError, note
from ..progress.tasks import track
from ..runtime.scope import scoped
from .least_squares import FIT, Solver, least_squares
from .regression import summarised

FIRST_PERIOD = 3  # the first with any experience
SPLINE_KNOTS = 10  # interior knots in each income state, at quantiles of its assets
MOST_STATES = 50  # With more distinct incomes than this, splines are fitted by employment.

AS_PUBLISHED = {
    "scarring1": ("experience", "income"),
    "scarring2": ("experience", "income", "assets"),
}
REGRESSIONS = {
    **AS_PUBLISHED,
    **{f"{name}_intercept": (*terms, "constant") for name, terms in AS_PUBLISHED.items()},
    "scarring_flexible": ("experience", "splines"),
}
_PARTS = ("se", "p", "low", "high")


def experience(jobless: Floats, recency: float) -> Floats:
    """The index for periods 3 onwards: unemployment in periods s = 1..t-2, weighted s^recency."""
    weights = np.arange(1.0, jobless.shape[1] - 2) ** recency
    return np.cumsum(jobless[:, 1:-2] * weights, axis=1) / np.cumsum(weights)


def carried_experience(jobless: Floats, households: Ints, periods: Ints, recency: float) -> Floats:
    """`experience` by rows, in order of household and period, over the periods that were observed.

    Periods count from a household's first, gaps included. A row with no such past is NaN.
    """
    first = np.searchsorted(households, households)
    age = periods - periods[first]
    weights = np.maximum(age, 1.0) ** recency * (age > 0)
    total, spent = (
        pd.Series(values).groupby(households).cumsum().to_numpy()
        for values in (weights, weights * jobless)
    )
    latest = np.maximum(np.arange(len(age)) - 1 - (np.diff(age, prepend=0) == 1), first)
    with np.errstate(invalid="ignore"):
        return spent[latest] / total[latest]


def _splines(assets: Floats, income: Floats, jobless: Floats) -> Callable[[slice], Floats]:
    """A cubic B-spline basis in assets for each income state, by rows. It spans the constant."""
    continuous = len(np.unique(income)) > MOST_STATES
    groups = jobless if continuous else income
    bases = []  # each group, with its knots, or its values if they are too few for a spline
    for group in np.unique(groups):
        held = assets[groups == group]
        values, count = np.unique(held), min(SPLINE_KNOTS, len(held) // 20)
        if curved := len(values) >= max(count + 4, 5):  # The spline has count + 4 coefficients.
            values = np.pad(np.unique(np.quantile(values, np.linspace(0, 1, count + 2))), 3, "edge")
        bases.append((group, values, curved))

    def basis(part: slice) -> Floats:
        blocks = [income[part, None]] if continuous else []
        for group, points, curved in bases:
            rows = groups[part] == group
            held = assets[part][rows]
            blocks.append(np.zeros((len(rows), len(points) - 4 * curved)))
            if not curved:
                blocks[-1][rows] = held[:, None] == points
            elif len(held):
                blocks[-1][rows] = BSpline.design_matrix(held, points, 3).toarray()
        return np.hstack(blocks)

    return basis


def regress(
    config: Config, arrays: Mapping[str, Floats], names: Iterable[str] = REGRESSIONS
) -> dict[str, dict[str, float]]:
    """Results by regression. One that the sample cannot identify is left out.

    Those as published have no intercept, classical errors and a centred R². The others have
    errors clustered by household.
    """
    return _regress(_observations(config, [arrays]), names, least_squares)


def _observations(config: Config, groups: Iterable[Mapping[str, Floats]]) -> dict[str, Floats]:
    """Columns for the periods with experience, from groups of ``(households, periods)`` arrays."""
    parts = []
    for arrays in groups:
        households, periods = arrays["jobless"].shape
        if periods > FIRST_PERIOD:
            part = {name: array[:, FIRST_PERIOD:].ravel() for name, array in arrays.items()}
            part["experience"] = experience(arrays["jobless"], config.experiment.recency).ravel()
            parts.append(part | {"lengths": np.full(households, periods - FIRST_PERIOD)})
    names = list(parts[0]) if parts else []
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in names}


def _design(data: Mapping[str, Floats], terms: tuple[str, ...]) -> Callable[[slice], Floats]:
    columns = {**data, "constant": np.broadcast_to(1.0, len(data["experience"]))}
    curves = (
        [_splines(data["assets"], data["income"], data["jobless"])] if "splines" in terms else []
    )
    plain = [columns[term] for term in terms if term != "splines"]
    return lambda rows: np.column_stack([*(c[rows] for c in plain), *(f(rows) for f in curves)])


def _regress(
    data: Mapping[str, Floats], names: Iterable[str], solve: Solver
) -> dict[str, dict[str, float]]:
    if not data:
        return {}
    starts, results = (np.cumsum(data["lengths"]) - data["lengths"]).astype(np.int64), {}
    for name in names:
        terms = REGRESSIONS[name]
        design = _design(data, terms)
        if fit := solve(design, data["consumption"], starts, name not in AS_PUBLISHED):
            results[name] = dict(fit.statistics)
            for i, term in enumerate(term for term in terms if term != "splines"):
                results[name][term] = fit.estimate[i]
                results[name] |= {f"{term}_{part}": getattr(fit, part)[i] for part in _PARTS}
    return results


@scoped
def scarring(
    panel: Source,
    config: Config = PAPER,
    *,
    columns: Columns | None = None,
    states: States | None = None,
    spacing: int = 1,
    unbalanced: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Regress consumption on the unemployment-experience index, in five ways.

    `panel` is a DataFrame or file with the columns `agent`, `period`, `state`, `income`, `assets`
    and `consumption`. The result has a row for each `regression` and `term`, with `estimate`,
    `se`, `p`, the 95% interval `low` and `high`, and the regression's fit statistics. Two
    are the paper's and have no intercept, so on real data use `scarring_model`.

    Parameters
    ----------
    panel
        A DataFrame or a file, with a row for each household and period.
    columns
        The column for any role, as in ``{"agent": "pid", "unemployed": "u"}``.
    states
        The state for any label or code: "employed", "unemployed", "missing" or an index.
    spacing
        How far apart the waves are, in quarters if they are dated.
    unbalanced
        Whether to use each household's longest unbroken run of periods.

    Returns
    -------
    DataFrame
        A row for each regression and term. For a survey's panel, see `scarring_model`.

    Examples
    --------
    >>> table = rlnumba.scarring(rlnumba.simulate(agents=500, agent="rational"))
    >>> scars = table[table["term"] == "experience"]
    """
    roles = ("consumption", "income", "assets")
    read = read_panel(panel, config, roles, columns, states, spacing, unbalanced)
    data, brief = _observations(config, read.by_length()), read.runs.lengths <= FIRST_PERIOD
    del read  # It is as large as the data.
    results = _regress(data, track(REGRESSIONS, "Regressions", len(REGRESSIONS)), summarised)
    if results and brief.any():
        note(
            f"left out {counted(brief.sum(), 'household')} with too few periods for any experience"
        )
    if not results:
        raise InputError(
            f"the scarring regressions need more than {FIRST_PERIOD} periods and observations "
            "with some, but not only, past unemployment"
        )
    if missing := [name for name in REGRESSIONS if name not in results]:
        note(f"too little variation in the panel for {', '.join(missing)}")
    return pd.DataFrame(
        {"regression": name, "term": term, "estimate": result[term]}
        | {part: result[f"{term}_{part}"] for part in _PARTS}
        | {part: result[part] for part in FIT}
        for name, result in results.items()
        for term in REGRESSIONS[name]
        if term in result
    ).astype({"observations": int})
