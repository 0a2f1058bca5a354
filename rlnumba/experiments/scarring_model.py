"""The scarring regression as a researcher would specify it on a survey's panel."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..files.columns.filters import Filter
from ..files.columns.inputs import Columns, Source, States, measured
from ..files.columns.ordering import read_order
from ..files.columns.regression_rows import AMOUNTS, ROLES, Sample
from ..files.columns.roles import Reading, listing
from ..files.columns.states import read_states, state_roles
from ..files.columns.terms import categories, terms
from ..files.parsing.table import counted, plain_name
from ..model.checks import Floats, Ints
from ..model.config import PAPER, Config
from ..model.errors import InputError, note
from ..runtime.memory import require_memory
from ..runtime.scope import scoped
from .effects import absorb, singletons
from .regression import clustered, redundant
from .scarring import FIRST_PERIOD, carried_experience

Names = str | Sequence[str]
PANEL_EFFECTS = ("agent", "period")
_COPIES = 10  # of the design, at the peak of a fit


@dataclass(frozen=True)
class Specification:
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
        if not isinstance(log, bool | np.bool_):
            raise InputError(f"log must be True or False, not {log!r}")
        for what, name in (("weights", weights), ("experience", experience)):
            if name is not None and not (isinstance(name, str) and name.strip()):
                raise InputError(f"{what} must be the name of one of the panel's columns")
        tests = tuple(map(Filter.parse, _texts("where", where)))
        lists = _texts("controls", controls), _texts("effects", effects)
        return cls(bool(log), *lists, weights, tests, experience)

    @property
    def variables(self) -> list[str]:
        """The columns, besides those with a role, in which every row needs a value."""
        factors = [name for name in self.effects if name not in PANEL_EFFECTS]
        return [*self.controls, *factors, *filter(None, (self.weights, self.experience))]

    @property
    def names(self) -> list[str]:
        return [*self.variables, *(test.column for test in self.where)]


def _texts(what: str, given: Any) -> tuple[str, ...]:
    many = isinstance(given, Iterable) and not isinstance(given, str)
    texts = list(given) if many else [] if given is None else [given]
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
    `experience`, `income`, `assets` and the controls. With effects, R² is the within R², and
    errors follow Stata's ``xtreg, fe`` on the rows that are not singletons. Notes count the rows,
    and name the terms, that cannot be used.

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
    if not isinstance(config, Config):
        raise InputError(f"config must be a Config, not a {type(config).__name__}")
    model = Specification.of(log, controls, effects, weights, where, experience)
    reading = Reading(panel, "panel", ROLES, columns, narrow=True, others=model.names)
    roles = {role: reading.require(role) for role in AMOUNTS}
    if roles["consumption"] in map(plain_name, model.variables):
        title = reading.table.title(roles["consumption"])
        raise InputError(f"{title} is the outcome, so it can have no other part in the regression")
    sample = _histories(reading, config, model, states, spacing, unbalanced)
    sample.filter(model.where)
    if model.where:
        reading.facts.append(f"the filter keeps {counted(len(sample.table.rows), 'row')}")
    if experience is None:
        known = ~np.isnan(sample.arrays["experience"])
        sample.keep(known, f"with no experience yet, which takes {FIRST_PERIOD} earlier periods")
        reading.facts.append(f"{counted((~known).sum(), 'row')} too early for any experience")
    reading.report(unweighted=weights is None)
    _select(sample, model, roles)
    factors = _factors(sample, model, reading.taken["agent"])
    del reading
    return _fit(sample, model, factors)


def _histories(
    reading: Reading,
    config: Config,
    model: Specification,
    states: States | None,
    spacing: int,
    unbalanced: bool,
) -> Sample:
    """Every row, with its household, its period and any experience that we compute."""
    arrays: dict[str, Any] = {}
    if model.experience is None:
        if unbalanced:
            reading.drop_incomplete(state_roles(reading))
        jobless = read_states(reading, config, states, unbalanced, indices=False).jobless
        order = read_order(reading, spacing, unbalanced)
        reading.facts.append(f"{jobless.mean():.1%} unemployed")
        arrays["experience"] = carried_experience(
            jobless[order.rows], order.households, order.counts, config.experiment.recency
        )
    else:
        order = read_order(reading, None, unbalanced=True)
        if states:
            note("experience comes from a column, so the states that were given have no part in it")
    arrays |= {"agent": order.households, "period": order.counts}
    back = np.argsort(order.rows)
    return Sample(reading.table, {name: array[back] for name, array in arrays.items()})


def _select(sample: Sample, model: Specification, roles: dict[str, str]) -> None:
    """Keep the rows that can be used, and read their amounts."""
    sample.complete([*roles.values(), *map(plain_name, model.variables)])
    if model.weights is not None:
        sample.weigh(plain_name(model.weights))
    if model.experience is not None:
        roles = roles | {"experience": plain_name(model.experience)}
    sample.arrays |= {role: measured(sample.table, role, name) for role, name in roles.items()}
    for role in ("consumption", "income") if model.log else ():
        why = f"in which {sample.table.title(roles[role])} is zero or negative, and has no log"
        sample.drop(sample.arrays[role] <= 0, why)
        sample.arrays[role] = np.log(sample.arrays[role])


def _factors(sample: Sample, model: Specification, agent: str) -> dict[str, Ints]:
    """Each effect's level in each row, once singletons are left out."""
    names = ["agent" if plain_name(name) == agent else name for name in model.effects]
    factors = {
        name: np.unique(sample.arrays[name], return_inverse=True)[1]
        if name in PANEL_EFFECTS
        else categories(sample.table, plain_name(name))[0]
        for name in names
    }
    if not factors:
        return factors
    alone = singletons(list(factors.values()))
    sample.drop(alone, "that are singletons, each with an effect to itself")
    return {name: codes[~alone] for name, codes in factors.items()}


def _regressors(sample: Sample, model: Specification) -> dict[str, Floats]:
    """The terms by name, with experience last, so that no control gives way to it."""
    found = {role: sample.arrays[role] for role in ("income", "assets")}
    for control in dict.fromkeys(map(plain_name, model.controls)):
        for name, values in terms(sample.table, control):
            while name in (*found, "experience", "constant"):
                name += " (control)"
            found[name] = values
    return found | {"experience": sample.arrays["experience"]}


def _identified(names: list[str], spanned: dict[int, list[int]], effects: bool) -> list[int]:
    """The places of the terms that can be estimated, with experience first."""
    causes: dict[str, list[str]] = {}
    for i, parts in spanned.items():
        cause = "absorbed by the effects" if effects else "constant in these rows"
        if parts:
            others = listing([repr(names[j]) for j in parts])
            cause = f"collinear with {others}" + " and the effects" * effects
        if names[i] == "experience":
            raise InputError(
                f"the effect of experience cannot be estimated: it is {cause}. The regression "
                "needs observations that differ in past unemployment"
            )
        causes.setdefault(cause, []).append(repr(names[i]))
    for cause, omitted in causes.items():
        note(f"omitted {listing(omitted, 30)}: {cause}")
    *others_kept, last = (i for i in range(len(names)) if i not in spanned)
    return [last, *others_kept]


def _fit(sample: Sample, model: Specification, factors: dict[str, Ints]) -> Any:
    regressors, households = _regressors(sample, model), sample.arrays["agent"]
    sample.release()
    names, n, groups = list(regressors), len(households), len(np.unique(households))
    if groups < 2:
        raise InputError("errors clustered by household need at least 2 households, and 1 is left")
    advice = "Use fewer households, or pass categories as effects"
    require_memory(8 * _COPIES * n * (len(names) + 1), "this regression", advice)
    weights = sample.arrays.get("weight", np.ones(n))
    weights = weights / weights.mean()
    data = np.column_stack([*regressors.values(), sample.arrays["consumption"]])
    regressors.clear()
    sample.arrays.clear()
    means, varies = weights @ data / n, np.ptp(data, axis=0) > 0
    data -= means
    spreads = np.sqrt(weights @ data**2) * varies
    nested = crossed = 0
    if factors:
        rest = [codes for name, codes in factors.items() if name != "agent"]
        crossed = absorb(data, weights, factors.get("agent", np.zeros(n, np.int64)), rest)
        nested = (groups - 1) * ("agent" in factors)
    spanned = redundant(data[:, :-1], weights, spreads[:-1])
    if n <= 1 + len(names) - len(spanned) + nested + crossed:
        raise InputError(f"{n:,} rows are too few for these terms and effects")
    kept = _identified(names, spanned, bool(factors))
    if redundant(data[:, -1:], weights, spreads[-1:]):
        raise InputError("consumption does not vary" + ", given the effects" * bool(factors))
    data += means  # The constant is then the mean effect.
    rows = pd.Index(sample.table.rows, name="row")
    outcome = pd.Series(data[:, -1], rows, name="log " * model.log + "consumption", copy=True)
    design = pd.DataFrame(
        np.column_stack([np.ones(n), data[:, kept]]),
        rows,
        ["constant", *(names[i] for i in kept)],
        copy=False,
    )
    del data
    return clustered(outcome, design, weights, households, nested, crossed)


def tabulated(fit: Any, model: Specification) -> pd.DataFrame:
    """A row for each term, with the constant last, and what the regression was."""
    low, high = fit.conf_int().to_numpy().T
    table = pd.DataFrame({"estimate": fit.params, "se": fit.bse, "p": fit.pvalues})
    table = table.assign(low=low, high=high).iloc[np.roll(np.arange(len(table)), -1)]
    return table.reset_index(names="term").assign(
        observations=int(fit.nobs),
        households=fit.n_groups,
        r2=fit.rsquared,
        log=model.log,
        effects=", ".join(model.effects),
        weights=model.weights or "",
        where=" and ".join(test.text for test in model.where),
        experience=model.experience or "",
    )
