"""The scarring regression as a researcher would specify it on a survey's panel."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..files.columns.filters import Filter
from ..files.columns.inputs import Columns, Source, States
from ..files.columns.ordering import read_order
from ..files.columns.panel import checked_amounts
from ..files.columns.regression_rows import AMOUNTS, ROLES, Sample
from ..files.columns.roles import TableReader, comma_list
from ..files.columns.states import read_states, state_roles
from ..files.columns.terms import categories, terms
from ..files.parsing.table import count_with_noun, normalised_name
from ..model.checks import Floats, Ints
from ..model.config import PAPER, Config
from ..model.errors import InputError, note
from ..model.unemployment import FIRST_EXPERIENCE_AGE, experience_index_with_gaps
from ..runtime.memory import require_memory
from ..runtime.scope import scoped
from .effects import Effects, singletons
from .regression import clustered_regression, redundant_columns
from .term_names import INCOME, LOG_INCOME

Names = str | Sequence[str]
PANEL_EFFECTS = ("agent", "period")
_COPIES = 6  # of the design, at the peak of a fit


@dataclass(frozen=True)
class Specification:
    """The options of a user's regression, checked, as `scarring_model` describes them.

    - `log` is whether consumption and income are in logs.
    - `controls` and `effects` are columns' names. An effect may also be "agent" or "period".
    - `weights` is the column of survey weights, or None.
    - `where` has the filters that a row must pass.
    - `experience` is the column to use in place of our index, or None.
    """

    log: bool
    controls: tuple[str, ...]
    effects: tuple[str, ...]
    weights: str | None
    where: tuple[Filter, ...]
    experience: str | None

    @classmethod
    def of(
        cls,
        log: bool = False,
        controls: Names = (),
        effects: Names = (),
        weights: str | None = None,
        where: Names = (),
        experience: str | None = None,
    ) -> "Specification":
        """Return the specification for `scarring_model`'s arguments, or raise an `InputError`.

        `controls`, `effects` and `where` may each be one string or several, and repeats are
        dropped. Each of `where` is parsed as a comparison, such as "age>=25". `weights` and
        `experience` are each a column's name, or None. Whether the columns exist is checked later,
        when the table is read.
        """
        if not isinstance(log, bool | np.bool_):
            raise InputError(f"log must be True or False, not {log!r}")
        for what, name in (("weights", weights), ("experience", experience)):
            if name is not None and not (isinstance(name, str) and name.strip()):
                raise InputError(f"{what} must be the name of one of the panel's columns")
        filters = tuple(map(Filter.parse, _as_strings("where", where)))
        controls = _as_strings("controls", controls)
        effects = _as_strings("effects", effects)
        return cls(bool(log), controls, effects, weights, filters, experience)

    @property
    def variables(self) -> list[str]:
        """The columns, besides those with a role, in which every row needs a value."""
        factors = [name for name in self.effects if name not in PANEL_EFFECTS]
        return [*self.controls, *factors, *filter(None, (self.weights, self.experience))]

    @property
    def names(self) -> list[str]:
        """Every column that the options name, including those in filters."""
        return [*self.variables, *(condition.column for condition in self.where)]


def _as_strings(what: str, given: Any) -> tuple[str, ...]:
    """Return `given`, which is None, a string or several strings, as a tuple without repeats.

    Anything else, or a blank string, is an `InputError` that names the argument `what`.
    """
    if given is None:
        return ()
    many = isinstance(given, Iterable) and not isinstance(given, str)
    texts = list(given) if many else [given]
    if not all(isinstance(text, str) and text.strip() for text in texts):
        raise InputError(f"{what} must be a string or a list of strings, none of them blank")
    return tuple(dict.fromkeys(texts))


@scoped
def scarring_model(
    panel: Source,
    config: Config = PAPER,
    *,
    log: bool = False,
    controls: Names = (),
    effects: Names = (),
    weights: str | None = None,
    where: Names = (),
    experience: str | None = None,
    columns: Columns | None = None,
    states: States | None = None,
    spacing: int = 1,
    unbalanced: bool = False,
    progress: bool | None = None,
) -> Any:
    """Regress consumption on unemployment experience, income, assets and your own controls.

    `panel` is a DataFrame or file with a row for each household and period, and the columns
    `agent`, `period`, `state`, `income`, `assets` and `consumption`. The result is statsmodels'
    `RegressionResults`, with errors clustered by household. Its terms are `constant`,
    `experience`, `income` (or `log income`), `assets` and the controls. Residuals and fitted values
    carry a DataFrame's own index, or a file's row numbers. With effects, R² is the within R², and
    errors follow Stata's ``reghdfe``. Warnings count the rows, and name the terms, that cannot be
    used.

    The experience index is computed first, from each household's whole history. Only then are rows
    left out: by the filters, for having no index yet, for unusable values, and as singletons.

    Parameters
    ----------
    panel
        A DataFrame or a file, with a row for each household and period.
    log
        Whether to take logs of consumption and income.
    controls
        Columns; text, categories and Stata's labelled codes give dummies.
    effects
        Any of "agent", "period" and other columns, to absorb as fixed effects.
    weights
        The column of survey weights.
    where
        Comparisons that a row must pass, such as "age>=25". Experience still counts every row.
    experience
        A column to use in place of our index; `state` is then not needed.
    columns
        The column for any role, as in ``{"agent": "pid", "unemployed": "u"}``.
    states
        The state for any label or code: "employed", "unemployed", "missing" or an index.
    spacing
        How far apart the waves are, in quarters if they are dated.
    unbalanced
        Whether households may lack periods. Experience carries across the gaps.

    Returns
    -------
    RegressionResults
        The fit, from statsmodels.

    Examples
    --------
    >>> panel = rlnumba.simulate(agents=500, agent="experienced")
    >>> fit = rlnumba.scarring_model(panel, log=True, effects=("agent", "period"))
    >>> bool(fit.params["experience"] < 0)
    True
    """
    # The decorator `scoped` applies `progress`.
    if not isinstance(config, Config):
        raise InputError(f"config must be a Config, not a {type(config).__name__}")
    specification = Specification.of(log, controls, effects, weights, where, experience)
    reader = TableReader(
        panel, "panel", ROLES, columns, narrow=True, extra_columns=specification.names
    )
    roles = {role: reader.require(role) for role in AMOUNTS}
    if roles["consumption"] in map(normalised_name, specification.variables):
        heading = reader.table.heading(roles["consumption"])
        raise InputError(
            f"{heading} is the outcome, so it can have no other part in the regression"
        )
    # `sample` holds the table and arrays with an entry for each row, among them our experience
    # index unless the user gave one. The steps below remove rows from it in place.
    sample = _all_rows(reader, config, specification, states, spacing, unbalanced)
    sample.filter(specification.where)
    if specification.where:
        reader.summary.append(
            f"the filter keeps {count_with_noun(len(sample.table.row_numbers), 'row')}"
        )
    if experience is None:
        known = ~np.isnan(sample.arrays["experience"])
        sample.keep(
            known, f"with no experience yet, which takes {FIRST_EXPERIENCE_AGE} earlier periods"
        )
        reader.summary.append(
            f"{count_with_noun((~known).sum(), 'row')} too early for any experience"
        )
    reader.log_summary(unweighted=weights is None)
    # This drops rows with missing values, zero weights or no log, and takes the logs.
    _keep_usable_rows(sample, specification, roles)
    # Each fixed effect's level in each row. Singletons are dropped here.
    factors = _effect_levels(sample, specification, reader.column_of["agent"])
    del reader  # It refers to the table's text, which the fit frees.
    index = panel.index if isinstance(panel, pd.DataFrame) else None
    return _fit(sample, specification, Effects(list(factors.values())), index)


def _all_rows(
    reader: TableReader,
    config: Config,
    specification: Specification,
    states: States | None,
    spacing: int,
    unbalanced: bool,
) -> Sample:
    """Return the reader's rows as a sample, with arrays "agent", "period" and perhaps "experience".

    "agent" is the household's index and "period" counts waves from 0. Unless the specification
    names a column of experience, our index is computed from the income states, which `states` helps
    to decode; it is NaN early in a household's history. `spacing` is then the distance between
    waves, and gaps and missing states are errors unless `unbalanced`. With the user's own index,
    any spacing and any gaps are accepted.

    The arrays are computed in order of household and period, for which ``order.rows`` gives the
    positions in the table, and are returned in the table's order.
    """
    arrays: dict[str, Any] = {}
    if specification.experience is None:
        if unbalanced:
            reader.drop_incomplete(state_roles(reader))
        jobless = read_states(reader, config, states, unbalanced, indices=False).jobless
        order = read_order(reader, spacing, unbalanced, config.time)
        reader.summary.append(f"{jobless.mean():.1%} unemployed")
        # The index needs ten working arrays, so it takes whole households in pieces.
        cuts = np.unique(np.searchsorted(order.households, order.households[::100_000]))[1:]
        columns = (jobless[order.rows], order.households, order.counts)
        pieces = zip(*(np.split(column, cuts) for column in columns), strict=True)
        arrays["experience"] = np.concatenate(
            [
                experience_index_with_gaps(
                    unemployed, households, periods, config.experiment.recency
                )
                for unemployed, households, periods in pieces
            ]
        )
    else:
        order = read_order(reader, None, unbalanced=True)
        if states:
            note("experience comes from a column, so the states that were given have no part in it")
    arrays |= {"agent": order.households, "period": order.counts}
    table_order = np.argsort(order.rows)
    return Sample(reader.table, {name: array[table_order] for name, array in arrays.items()})


def _keep_usable_rows(sample: Sample, specification: Specification, roles: dict[str, str]) -> None:
    """Leave out of `sample` the rows that the regression cannot use, and add its amounts as arrays.

    `roles` maps "consumption", "income" and "assets" to their columns. Each is stored in
    ``sample.arrays`` under its role, and so are the user's own "experience" and the "weight", if
    the specification names them. Rows are left out, with warnings, for a missing value in any
    column that is used, for a weight of zero and, if logs are asked for, for consumption or income
    that is not positive. Those two are then replaced by their logs.
    """
    sample.drop_incomplete([*roles.values(), *map(normalised_name, specification.variables)])
    if specification.weights is not None:
        sample.weigh(normalised_name(specification.weights))
    if specification.experience is not None:
        roles = roles | {"experience": normalised_name(specification.experience)}
    sample.arrays |= {
        role: checked_amounts(sample.table, role, name) for role, name in roles.items()
    }
    for role in ("consumption", "income") if specification.log else ():
        why = f"in which {sample.table.heading(roles[role])} is zero or negative, and has no log"
        sample.drop(sample.arrays[role] <= 0, why)
        sample.arrays[role] = np.log(sample.arrays[role])


def _effect_levels(
    sample: Sample, specification: Specification, agent_column: str
) -> dict[str, Ints]:
    """Drop singletons from `sample`, and return each fixed effect's integer level in each row left.

    The effects "agent" and "period" come from the sample's arrays, and any other from the
    categories in the column of that name. An effect that names `agent_column`, the column of ids,
    is the "agent" effect. A singleton is a row that is alone in some level, and which its effect
    would fit exactly.
    """
    names = [
        "agent" if normalised_name(name) == agent_column else name for name in specification.effects
    ]
    factors = {
        name: np.unique(sample.arrays[name], return_inverse=True)[1]
        if name in PANEL_EFFECTS
        else categories(sample.table, normalised_name(name))[0]
        for name in names
    }
    if not factors:
        return factors
    alone = singletons(list(factors.values()))
    sample.drop(alone, "that are singletons, each with an effect to itself")
    return {name: codes[~alone] for name, codes in factors.items()}


def _regressors(sample: Sample, specification: Specification) -> dict[str, Floats]:
    """Return the regressors by name: income, assets, the controls, and experience last.

    A control that holds categories gives several dummies. A name that is already taken gains the
    suffix " (control)". Collinear terms are later dropped from the right, so with experience last,
    a control that explains it is reported as an error and is not silently omitted.
    """
    income = LOG_INCOME if specification.log else INCOME
    regressors = {income: sample.arrays["income"], "assets": sample.arrays["assets"]}
    for control in dict.fromkeys(map(normalised_name, specification.controls)):
        for name, values in terms(sample.table, control):
            while name in (*regressors, INCOME, "experience", "constant"):
                name += " (control)"
            regressors[name] = values
    return regressors | {"experience": sample.arrays["experience"]}


def _estimable_terms(
    names: list[str], spanned: dict[int, list[int]], has_effects: bool
) -> list[int]:
    """Return the indices into `names` of the terms that can be estimated, with experience first.

    "experience" is the last of `names`. `spanned` maps the index of each redundant term to those of
    the earlier terms that it is collinear with; an empty list means that it is constant or, if
    `has_effects`, absorbed by the fixed effects. Redundant terms are omitted, with a warning for
    each cause. If experience is one, that is an `InputError`.
    """
    causes: dict[str, list[str]] = {}
    for i, components in spanned.items():
        cause = "absorbed by the effects" if has_effects else "constant in these rows"
        if components:
            others = comma_list([repr(names[j]) for j in components])
            cause = f"collinear with {others}" + (" and the effects" if has_effects else "")
        if names[i] == "experience":
            raise InputError(
                f"the effect of experience cannot be estimated: it is {cause}. The regression "
                "needs observations that differ in past unemployment"
            )
        causes.setdefault(cause, []).append(repr(names[i]))
    for cause, omitted in causes.items():
        note(f"omitted {comma_list(omitted, 30)}: {cause}")
    *controls, experience = (i for i in range(len(names)) if i not in spanned)
    return [experience, *controls]


def _fit(
    sample: Sample, specification: Specification, effects: Effects, index: pd.Index | None
) -> Any:
    """Fit the regression on `sample`, and return statsmodels' results, clustered by household.

    `index` labels all the rows of the user's DataFrame. For a file it is None, and row numbers
    serve. Weights are scaled to a mean of 1. The sample is emptied as it is used, to save memory.
    `within` has the constant, the regressors that can be estimated and then consumption, net of the
    fixed `effects`. Times the square roots of the weights, it is what statsmodels calls whitened.
    """
    regressors = _regressors(sample, specification)
    households, consumption = sample.arrays["agent"], sample.arrays["consumption"]
    n = len(households)
    weights = sample.arrays.get("weight", np.ones(n))
    weights = weights / weights.mean()
    sample.release()  # The table's cells have all been read. Its row numbers are kept.
    sample.arrays.clear()
    if np.ptp(households) == 0:
        raise InputError("errors clustered by household need at least 2 households, and 1 is left")
    advice = "Use fewer households, or pass categories as effects"
    require_memory(8 * _COPIES * n * (len(regressors) + 1), "this regression", advice)
    names, within, absorbed = _net_of_effects(regressors, consumption, weights, effects)
    within *= np.sqrt(weights)[:, None]
    numbers = sample.table.row_numbers  # A DataFrame's rows are numbered from 1.
    rows = pd.Index(numbers, name="row", copy=False) if index is None else index[numbers - 1]
    largest_log = float(regressors[LOG_INCOME].max()) if specification.log else None
    columns = np.ones((n, 1 + len(names)), order="F")
    for i, name in enumerate(names, 1):
        columns[:, i] = regressors.pop(name)
    design = pd.DataFrame(columns, rows, ["constant", *names], copy=False)
    # The outcome is copied, since in levels it may be the user's own column.
    outcome_name = "log consumption" if specification.log else "consumption"
    outcome = pd.Series(consumption, rows, name=outcome_name, copy=True)
    del consumption
    whitened = within[:, -1], within[:, :-1]
    return clustered_regression(
        outcome, design, weights, whitened, households, effects, absorbed, largest_log
    )


def _net_of_effects(
    regressors: dict[str, Floats], outcome: Floats, weights: Floats, effects: Effects
) -> tuple[list[str], Floats, int]:
    """Return the estimable regressors' names, the data net of `effects`, and the effects' number.

    The data's columns are the constant, those regressors with experience first, and the outcome.
    The number counts identified effects besides the constant. `weights` have a mean of 1.

    1. The columns are centred. `spreads`, their weighted norms (exactly 0 for a constant column),
    are the scale for judging collinearity.
    2. The effects are removed, and redundant regressors are omitted. Too few rows, or an outcome
    that no longer varies, is an `InputError`.
    3. The means are added back, so that the constant is the mean effect, as in Stata's ``reghdfe``.
    """
    n, names, has_effects = len(outcome), list(regressors), bool(effects.factors)
    data = np.array([np.broadcast_to(1.0, n), *regressors.values(), outcome], float).T
    variables = data[:, 1:]  # a view
    means = weights @ variables / n
    varies = np.ptp(variables, axis=0) > 0
    variables -= means
    spreads = np.sqrt([weights @ column**2 for column in variables.T]) * varies
    absorbed = effects.absorb(variables, weights)
    # The keys are the indices of the regressors that earlier ones, or the effects, explain.
    spanned = redundant_columns(variables[:, :-1], weights, spreads[:-1])
    if n <= 1 + len(names) - len(spanned) + absorbed:
        raise InputError(f"{n:,} rows are too few for these terms and effects")
    kept = _estimable_terms(names, spanned, has_effects)
    # A lone column is redundant only if it is zero, so this tests whether the outcome varies.
    if redundant_columns(variables[:, -1:], weights, spreads[-1:]):
        given = ", given the effects" if has_effects else ""
        raise InputError(f"consumption does not vary{given}")
    variables += means
    return [names[i] for i in kept], data.T[[0, *(i + 1 for i in kept), -1]].T, absorbed


def tabulated(fit: Any, specification: Specification) -> pd.DataFrame:
    """Return statsmodels' results `fit` as a table with a row for each term, and the constant last.

    The constant is the first term of `fit`. Each row has the estimate, its standard error and
    p-value, and the 95% interval `low` to `high`. The sample's size, R² and the options in
    `specification` are repeated in every row, so that the saved table says which regression it was.
    Income's row is called "income" in logs too, so that every such table has the same keys.
    """
    low, high = fit.conf_int().to_numpy().T
    table = pd.DataFrame({"estimate": fit.params, "se": fit.bse, "p": fit.pvalues})
    table = table.assign(low=low, high=high).iloc[np.roll(np.arange(len(table)), -1)]
    if specification.log:
        table = table.rename(index={LOG_INCOME: INCOME})
    return table.reset_index(names="term").assign(
        observations=int(fit.nobs),
        households=fit.n_groups,
        r2=fit.rsquared,
        log=specification.log,
        effects=", ".join(specification.effects),
        weights=specification.weights or "",
        where=" and ".join(condition.text for condition in specification.where),
        experience=specification.experience or "",
    )
