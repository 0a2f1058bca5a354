"""The simulated method of moments."""

import math
import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize
from threadpoolctl import threadpool_limits

from ..agents.kinds.catalogue import Agent, kind
from ..files.columns.inputs import Source, read_moments
from ..files.storing.export import Tables
from ..model.checks import MAX_AGENTS, Floats, integer
from ..model.config import PAPER, Config
from ..model.errors import DivergenceError, InputError, note
from ..model.published import EMPIRICAL_MPC
from ..progress.tasks import task
from ..runtime.scope import scoped
from . import inference
from .moments import MomentSimulator
from .parameters import Parameter, chosen, usual_value

SCAN = 13  # points along each parameter, for the start and for the plot
STEP = 0.03  # of a parameter's range; wide, since choices jump from one grid point to another
STARTS, RIVAL = 3, 4  # searches at most, from dips within this factor of the lowest
RANGE_SHARE = 0.5  # A 95% interval wider than this share of the range does not identify.


class _Objective:
    """Weighted gaps between simulated and target moments, remembered by position."""

    def __init__(
        self,
        simulator: MomentSimulator,
        parameters: list[Parameter],
        targets: pd.DataFrame,
        shown: Any,
    ) -> None:
        self.simulator, self.parameters, self.shown = simulator, parameters, shown
        self.targets = targets["value"].to_numpy()
        self.has_errors = bool(targets["se"].notna().all())
        self.scale = targets["se"].to_numpy() if self.has_errors else np.ones(len(targets))
        self.seen: dict[tuple[float, ...], Floats] = {}
        self.failures: dict[tuple[float, ...], str] = {}

    def changes(self, at: Floats) -> dict[str, float]:
        return {p.setting: p.value(x) for p, x in zip(self.parameters, at, strict=True)}

    def blocks(self, at: Floats) -> Floats:
        if tuple(at) not in self.seen:
            try:
                blocks = self.simulator.blocks(self.changes(at))
            except DivergenceError as error:
                self.failures[tuple(at)] = str(error)
            else:
                for name in np.array(self.simulator.names)[np.isnan(blocks).any(axis=0)]:
                    self.failures[tuple(at)] = (
                        f"{name} has no observations; use more agents, or list more states in "
                        "income.unemployed"
                    )
            if tuple(at) in self.failures:
                blocks = np.full((2, len(self.targets)), 1e6)  # Far from any target.
            self.seen[tuple(at)] = blocks
            self.shown.advance()
        return self.seen[tuple(at)]

    def failure(self, at: Floats) -> str | None:
        """Why the moments cannot be simulated here, if they cannot."""
        self.blocks(at)
        return self.failures.get(tuple(at))

    def gaps(self, at: Floats) -> Floats:
        return (self.blocks(at).mean(axis=0) - self.targets) / self.scale

    def loss(self, at: Floats) -> float:
        return float((self.gaps(at) ** 2).sum())

    def slopes(self, at: Floats) -> Floats:
        columns = []
        for step in STEP * np.eye(len(at)):
            ends = ((at + step).clip(0, 1), (at - step).clip(0, 1))
            up, down = (at if self.failure(end) else end for end in ends)
            columns.append((self.gaps(up) - self.gaps(down)) / ((up - down).sum() or 1))
        return np.column_stack(columns)

    def scan(self, at: Floats, i: int) -> list[Floats]:
        return [np.where(np.arange(len(at)) == i, x, at) for x in np.linspace(0, 1, SCAN)]

    def by_network(self, at: Floats) -> Floats:
        return (self.blocks(at) - self.targets) / self.scale

    def valleys(self, at: Floats) -> list[Floats]:
        """Where to start: the lowest few dips along the first parameter."""
        line = sorted([at, *self.scan(at, 0)], key=operator.itemgetter(0))
        losses = np.array([self.loss(x) for x in line])
        around = np.pad(losses, 1, constant_values=np.inf)
        dips = (losses < around[:-2]) & (losses <= around[2:]) & (losses <= RIVAL * losses.min())
        return sorted((line[i] for i in np.flatnonzero(dips)), key=self.loss)[:STARTS]

    def minimise(self, start: Floats) -> Floats:
        if failure := self.failure(start):
            raise InputError(f"the moments cannot be simulated: {failure}")
        options = {"bounds": (0, 1), "method": "dogbox", "xtol": 1e-3, "ftol": 1e-4, "gtol": None}
        return optimize.least_squares(self.gaps, start, self.slopes, max_nfev=20, **options).x


def _status(objective: _Objective, at: Floats, i: int, spread: float) -> str:
    if len(objective.targets) < len(at):
        return "not identified: fewer moments than parameters"
    if 2 * 1.96 * spread > RANGE_SHARE:
        return "not identified: the moments barely respond to it, given the noise"
    gaps = objective.by_network(at)
    noise = objective.has_errors + (gaps.var(axis=0, ddof=1) / len(gaps) if len(gaps) > 1 else 0)
    for other in objective.scan(at, i):
        alike = ((objective.gaps(other) - objective.gaps(at)) ** 2 < noise).all()
        if alike and abs(other[i] - at[i]) > RANGE_SHARE / 2:
            return "not identified: a distant value gives the same moments"
    if not 1e-3 < at[i] < 1 - 1e-3:
        return "at the edge of the search range"
    return "ok"


@scoped
def estimate(
    config: Config = PAPER,
    seed: int = 0,
    *,
    moments: Source | None = None,
    columns: Mapping[str, str | None] | None = None,
    parameters: Iterable[str] | None = None,
    agent: Agent = "learner",
    agents: int = 8000,
    networks: int = 8,
    threads: int | None = None,
    progress: bool | None = None,
) -> Tables:
    """Fit parameters by simulated moments, with common random numbers.

    Standard errors need an `se` for every moment, and take the moments to be independent. With an
    `se`, moments are weighted by precision; without, equally.

    Parameters
    ----------
    moments
        A table or file with `statistic`, `value` and optionally `se`; by default, the empirical
        MPCs. Any statistic of `evidence` can be a moment.
    columns
        The column for any of those three roles.
    parameters
        Any of "rate", "decay" and "beta", or the agent's own; by default the rate, or its own.
    agent
        A kind of household, such as "learner" or "rational", or a subclass of `Households`.
    agents
        Simulated households.
    networks
        Independent networks. Standard errors need two or more, and widen quickly under eight.

    Returns
    -------
    dict of DataFrame
        "estimates", whose `status` says if a parameter is not identified or the model misfits;
        "fit", moment by moment; and "objective", along each parameter with the others at their
        estimates.

    Examples
    --------
    >>> estimates = rlnumba.estimate(agent="splurge", agents=800)["estimates"]
    """
    default = pd.DataFrame({"statistic": list(EMPIRICAL_MPC), "value": EMPIRICAL_MPC.values()})
    targets = read_moments(default if moments is None else moments, columns=columns)
    who = kind(agent)
    free, agents = chosen(parameters, config, who), integer("agents", agents, 1, MAX_AGENTS)
    if 0 < targets["se"].count() < len(targets):
        note("only some moments have standard errors, so none is used and none is reported")

    def centred_on(centre: Config) -> _Objective:
        simulator = MomentSimulator(centre, targets["statistic"], seed, agents, networks, who)
        return _Objective(simulator, free, targets, shown)

    with threadpool_limits(1, "blas"), task("Simulations") as shown:
        objective = centred_on(config)
        at = np.array([p.position(usual_value(p.setting, config, who)) for p in free])
        at = min(map(objective.minimise, objective.valleys(at)), key=objective.loss)
        beta = objective.changes(at).get("household.beta")
        if beta and who.has_network and not config.anchor.enabled:
            # Networks carried far from their own beta fit worse, so fit new ones at the estimate.
            objective = centred_on(config.replace({"household.beta": round(beta, 3)}))
            at = objective.minimise(at)
        return _results(objective, at, targets)


def _results(objective: _Objective, at: Floats, targets: pd.DataFrame) -> Tables:
    slopes, gaps, rows, slices = objective.slopes(at), objective.by_network(at), [], []
    spreads = inference.standard_errors(slopes, gaps, objective.has_errors)
    statuses = [_status(objective, at, i, spread) for i, spread in enumerate(spreads)]
    doubt = None
    if objective.has_errors and len(gaps) == 1:
        doubt = "not tested: with one network, the simulation's noise is unknown"
    elif objective.has_errors and (missed := inference.missed(slopes, gaps)):
        doubt = f"a misfit: the model misses {', '.join(targets['statistic'].iloc[missed])}"
    if doubt:
        statuses = [doubt if status == "ok" else f"{status}; {doubt}" for status in statuses]
    reported = objective.has_errors and set(statuses) == {"ok"}
    for i, parameter in enumerate(objective.parameters):
        if statuses[i] != "ok":
            note(f"{parameter.setting} is {statuses[i]}")
        error = spreads[i] * parameter.slope(at[i]) if reported else math.nan
        row = {"parameter": parameter.setting, "estimate": parameter.value(at[i]), "se": error}
        rows.append(row | {"status": statuses[i], "objective": objective.loss(at)})
        slices += [
            {
                "parameter": parameter.setting,
                "value": parameter.value(x[i]),
                "objective": math.nan if objective.failure(x) else objective.loss(x),
            }
            for x in sorted([at, *objective.scan(at, i)], key=operator.itemgetter(i))
        ]
    blocks = objective.blocks(at)
    fit = targets.rename(columns={"value": "target"}).assign(model=blocks.mean(axis=0))
    fit["simulation_se"] = pd.DataFrame(blocks).sem().to_numpy()
    return {"estimates": pd.DataFrame(rows), "fit": fit, "objective": pd.DataFrame(slices)}
