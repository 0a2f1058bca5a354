"""Regressions of consumption on past unemployment, after Malmendier and Shen (2024).

`REGRESSIONS` lists the terms of five: the paper's two, which have no intercept; the same with an
intercept; and one that controls for assets by splines in each income state.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from ..files.columns.inputs import Columns, Source, States
from ..files.columns.panel import read_panel
from ..files.parsing.table import count_with_noun
from ..model.checks import Floats
from ..model.config import PAPER, Config
from ..model.errors import InputError, note
from ..model.unemployment import FIRST_EXPERIENCE_AGE, experience_index
from ..progress.tasks import track
from ..runtime.scope import scoped
from .least_squares import FIT_STATISTICS, DesignRows, Solver, chunked_least_squares
from .regression import least_squares_of_any_size

experience = experience_index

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
_INFERENCE = ("se", "p", "low", "high")


def _spline_basis(assets: Floats, income: Floats, jobless: Floats) -> DesignRows:
    """Return a function that gives any slice of rows of a flexible set of controls for assets.

    The arrays have an entry for each observation. Observations are grouped by income level or, if
    there are over `MOST_STATES` levels, by `jobless`, with income then added as a linear term. Each
    group has its own cubic B-spline basis in assets, so the columns span the constant. Its interior
    knots are at quantiles of the group's distinct assets: `SPLINE_KNOTS` of them, or one for every
    20 observations if that is fewer. Each end knot is repeated three more times, as a cubic needs.
    A group with too few distinct assets for its spline gets a dummy for each value.
    """
    continuous = len(np.unique(income)) > MOST_STATES
    groups = jobless if continuous else income
    bases = []  # each group, with its knots, or its values if they are too few for a spline
    for group in np.unique(groups):
        group_assets = assets[groups == group]
        values = np.unique(group_assets)
        interior_knots = min(SPLINE_KNOTS, len(group_assets) // 20)
        # A cubic spline has 4 more coefficients than interior knots.
        is_spline = len(values) >= max(interior_knots + 4, 5)
        if is_spline:
            values = np.pad(
                np.unique(np.quantile(values, np.linspace(0, 1, interior_knots + 2))), 3, "edge"
            )
        bases.append((group, values, is_spline))

    def basis_rows(row_slice: slice) -> Floats:
        """Return the controls for assets in a slice of the observations, as ``(rows, columns)``.

        `groups` has each observation's group, and `bases` has a block of columns for each group,
        which is zero in the other groups' rows. If `is_spline`, `points` are the knots of a cubic
        B-spline, which has four fewer basis functions than knots. Otherwise they are the group's
        distinct `assets`, with a dummy for each. If income is `continuous`, it comes first, as a
        linear term.
        """
        blocks = [income[row_slice, None]] if continuous else []
        for group, points, is_spline in bases:
            in_group = groups[row_slice] == group
            group_assets = assets[row_slice][in_group]
            blocks.append(np.zeros((len(in_group), len(points) - 4 if is_spline else len(points))))
            if not is_spline:
                blocks[-1][in_group] = group_assets[:, None] == points
            elif len(group_assets):
                blocks[-1][in_group] = BSpline.design_matrix(group_assets, points, 3).toarray()
        return np.hstack(blocks)

    return basis_rows


def regress(
    config: Config, arrays: Mapping[str, Floats], names: Iterable[str] = REGRESSIONS
) -> dict[str, dict[str, float]]:
    """Run the named scarring regressions on one simulated sample, and return results by regression.

    `arrays` has "consumption", "income", "assets" and "jobless", each ``(households, periods)``.
    The paper's two regressions have no intercept, classical errors and a centred R². The others
    have errors clustered by household. One that the sample cannot identify is left out. This runs
    in thousands of replications, so it uses our own least squares, which is faster than
    statsmodels.
    """
    return _regress(_observations(config, [arrays]), names, chunked_least_squares)


def _observations(config: Config, groups: Iterable[Mapping[str, Floats]]) -> dict[str, Floats]:
    """Return the data of the scarring regressions as flat columns, by household and then period.

    Each of `groups` holds households who are observed for the same number of periods. It maps
    names, "jobless" among them, to ``(households, periods)`` arrays. The result has the same names,
    and "experience", a mean of the household's past unemployment, weighted by age**recency.
    That index is undefined in the first `FIRST_EXPERIENCE_AGE` periods, so they give no rows, and
    `experience_index` already leaves them out.

    The result also has "lengths", with each household's number of rows. It is empty if no group is
    long enough. Each group's column is dropped as it is joined, to save memory.
    """
    flat_groups = []
    for arrays in groups:
        households, periods = arrays["jobless"].shape
        if periods > FIRST_EXPERIENCE_AGE:
            flat = {name: array[:, FIRST_EXPERIENCE_AGE:].ravel() for name, array in arrays.items()}
            flat["experience"] = experience_index(
                arrays["jobless"], config.experiment.recency
            ).ravel()
            flat_groups.append(
                flat | {"lengths": np.full(households, periods - FIRST_EXPERIENCE_AGE)}
            )
    names = list(flat_groups[0]) if flat_groups else []
    return {name: np.concatenate([flat.pop(name) for flat in flat_groups]) for name in names}


def _design_rows(data: Mapping[str, Floats], terms: tuple[str, ...]) -> DesignRows:
    """Return a function that builds any slice of rows of the design matrix for these `terms`.

    `data` has flat columns by name. A term is one of them, or "constant", or "splines", which
    stands for a block of flexible controls for assets and comes last. Rows are built on demand, so
    that a large design need never be held whole.
    """
    columns = {**data, "constant": np.broadcast_to(1.0, len(data["experience"]))}
    linear = [columns[term] for term in terms if term != "splines"]
    if "splines" not in terms:
        return lambda rows: np.column_stack([column[rows] for column in linear])
    splines = _spline_basis(data["assets"], data["income"], data["jobless"])
    return lambda rows: np.column_stack([*(column[rows] for column in linear), splines(rows)])


def _regress(
    data: Mapping[str, Floats], names: Iterable[str], solve: Solver
) -> dict[str, dict[str, float]]:
    """Regress consumption on the terms of each of the `REGRESSIONS` in `names`.

    `data` has flat columns, household by household, and "lengths", each household's number of rows.
    `solve` takes the design, the outcome, each household's first row and whether to cluster errors
    by household, which all but the paper's regressions (`AS_PUBLISHED`) do. It returns None if the
    regression is not identified, and that one is left out.

    Each regression's results are its measures of fit, each term's coefficient under the term's
    name, and its standard error, p-value and 95% interval under names such as "income_se". The
    splines come last in the design, and are not reported.
    """
    if not data:
        return {}
    starts = (np.cumsum(data["lengths"]) - data["lengths"]).astype(np.int64)
    results = {}
    for name in names:
        terms = REGRESSIONS[name]
        design = _design_rows(data, terms)
        if fit := solve(design, data["consumption"], starts, name not in AS_PUBLISHED):
            results[name] = dict(fit.statistics)
            for i, term in enumerate(term for term in terms if term != "splines"):
                results[name][term] = fit.estimate[i]
                results[name] |= {
                    f"{term}_{statistic}": getattr(fit, statistic)[i] for statistic in _INFERENCE
                }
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
    `se`, `p`, the 95% interval `low` and `high`, and the regression's fit statistics.

    "scarring1" controls for income, and "scarring2" also for assets. These are the paper's, with no
    intercept and classical errors, so on real data use `scarring_model`. Two more add an intercept,
    and the fifth controls for assets by splines; those three cluster errors by household. A warning
    names any regression that the panel cannot identify.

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
    # The decorator `scoped` applies `progress`.
    roles = ("consumption", "income", "assets")
    user_panel = read_panel(panel, config, roles, columns, states, spacing, unbalanced)
    # `_observations` adds the index, a weighted mean of past unemployment, and drops each
    # household's first `FIRST_EXPERIENCE_AGE` periods, in which it is undefined.
    data = _observations(config, user_panel.by_length())
    too_short = user_panel.runs.lengths <= FIRST_EXPERIENCE_AGE
    del user_panel  # It is as large as the data.
    # `REGRESSIONS` maps each name to its terms. The results are by regression, under keys such as
    # "income" and "income_se"; an unidentified regression and the spline terms are absent.
    results = _regress(
        data, track(REGRESSIONS, "Regressions", len(REGRESSIONS)), least_squares_of_any_size
    )
    if results and too_short.any():
        note(
            f"left out {count_with_noun(too_short.sum(), 'household')} with too few periods for "
            "any experience"
        )
    if not results:
        raise InputError(
            f"the scarring regressions need more than {FIRST_EXPERIENCE_AGE} periods and "
            "observations with some, but not only, past unemployment"
        )
    if missing := [name for name in REGRESSIONS if name not in results]:
        note(f"too little variation in the panel for {', '.join(missing)}")
    return pd.DataFrame(
        {"regression": name, "term": term, "estimate": result[term]}
        | {statistic: result[f"{term}_{statistic}"] for statistic in _INFERENCE}
        | {statistic: result[statistic] for statistic in FIT_STATISTICS}
        for name, result in results.items()
        for term in REGRESSIONS[name]
        if term in result
    ).astype({"observations": int})
