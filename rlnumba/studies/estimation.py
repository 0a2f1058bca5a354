"""The simulated method of moments.

The estimate minimises Q(x) = Σ_j g_j(x)², where the gap g_j(x) = (m_j(x) − target_j) / se_j and m_j
is a simulated moment. The search is over positions x in the unit cube, of which each coordinate
spans one parameter's range. `inference.py` has the standard errors and the test of fit.
"""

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
from ..model.periods import require_quarterly
from ..model.published import EMPIRICAL_MPC
from ..progress.tasks import task
from ..runtime.scope import scoped
from . import inference
from .moments import MomentSimulator
from .parameters import Parameter, configured_value, select_parameters

SCAN_POINTS = 13  # along each parameter's range, for the starting points and for the plot
DIFFERENCE_STEP = 0.03  # of a parameter's range; wide, since choices jump between grid points
MAX_STARTS = 3  # local searches
START_LOSS_RATIO = 4  # A search starts only where the loss is within this factor of the lowest.
WIDEST_INTERVAL = 0.5  # A 95% interval wider than this share of the range does not identify.


class _Objective:
    """The gaps between simulated and target moments, as a function of the parameters.

    A position is an array with a coordinate from 0 to 1 for each parameter. No position is
    simulated twice.

    Attributes
    ----------
    simulator, parameters
        What simulates the moments, and the parameters that are free.
    targets : (moments,)
        The values to match.
    has_errors
        Whether every target has a standard error.
    scale : (moments,)
        What each gap is divided by: those standard errors, or else 1.
    simulated, failures
        By position, the moments simulated so far, and the reason for each simulation that failed.
    progress
        The task in the progress display that counts simulations.
    """

    def __init__(
        self,
        simulator: MomentSimulator,
        parameters: list[Parameter],
        targets: pd.DataFrame,
        progress: Any,
    ) -> None:
        """Set up an objective that fits `parameters` to `targets`, with nothing simulated yet.

        `targets` has a row for each of the simulator's moments, with its `value` and `se`. Gaps are
        divided by the standard errors if no `se` is NaN, and otherwise are weighted equally. The
        two dicts will cache, by the tuple of the parameters' positions, the simulated moments and
        the reason for any failure. `progress` is advanced at each simulation.
        """
        self.simulator = simulator
        self.parameters = parameters
        self.progress = progress
        self.targets = targets["value"].to_numpy()
        self.has_errors = bool(targets["se"].notna().all())
        self.scale = targets["se"].to_numpy() if self.has_errors else np.ones(len(targets))
        self.simulated: dict[tuple[float, ...], Floats] = {}
        self.failures: dict[tuple[float, ...], str] = {}

    def values(self, position: Floats) -> dict[str, float]:
        """Return the parameters' values at `position`, by name."""
        pairs = zip(self.parameters, position, strict=True)
        return {parameter.setting: parameter.value(x) for parameter, x in pairs}

    def moments(self, position: Floats) -> Floats:
        """Return the moments in each independent simulation, ``(draws, moments)``, and cache them.

        `position` has a coordinate from 0 to 1 for each parameter, which `self.values` turns into
        settings. If learning diverges there, or a moment has no observations, the reason is kept in
        `self.failures` and every moment is given as 10⁶. That is far from any target, so the search
        turns back. Two such rows are returned, so that a variance over draws is still defined.
        """
        key = tuple(position)
        if key not in self.simulated:
            try:
                moments = self.simulator.blocks(self.values(position))
            except DivergenceError as error:
                self.failures[key] = str(error)
            else:
                for name in np.array(self.simulator.names)[np.isnan(moments).any(axis=0)]:
                    self.failures[key] = (
                        f"{name} has no observations; use more agents, or list more states in "
                        "income.unemployed"
                    )
            if key in self.failures:
                moments = np.full((2, len(self.targets)), 1e6)
            self.simulated[key] = moments
            self.progress.advance()
        return self.simulated[key]

    def failure(self, position: Floats) -> str | None:
        """Return why the moments cannot be simulated at `position`, or None if they can."""
        self.moments(position)
        return self.failures.get(tuple(position))

    def gaps_by_draw(self, position: Floats) -> Floats:
        """Return (moment − target) / scale in each independent simulation, ``(draws, moments)``."""
        return (self.moments(position) - self.targets) / self.scale

    def gaps(self, position: Floats) -> Floats:
        """Return (mean simulated moment − target) / scale, for each moment."""
        return (self.moments(position).mean(axis=0) - self.targets) / self.scale

    def loss(self, position: Floats) -> float:
        """Return the sum of squared gaps, which the estimate minimises."""
        return float((self.gaps(position) ** 2).sum())

    def slopes(self, position: Floats) -> Floats:
        """Return ∂gap/∂position, ``(moments, parameters)``, by central differences.

        `position` has a coordinate from 0 to 1 for each parameter, and `self.gaps` gives the scaled
        gaps between simulated and target moments there. Each coordinate moves by `DIFFERENCE_STEP`
        in both directions, but not out of [0, 1]. If the simulation fails on one side, `position`
        itself stands in, and the difference is one-sided. If it fails on both, the slope is 0.
        """
        columns = []
        for step in DIFFERENCE_STEP * np.eye(len(position)):
            ends = ((position + step).clip(0, 1), (position - step).clip(0, 1))
            above, below = (position if self.failure(end) else end for end in ends)
            distance = (above - below).sum()  # They differ in one coordinate only.
            columns.append((self.gaps(above) - self.gaps(below)) / (distance or 1))
        return np.column_stack(columns)

    def scan(self, position: Floats, index: int) -> list[Floats]:
        """Return copies of `position` in which coordinate `index` runs evenly from 0 to 1."""
        is_scanned = np.arange(len(position)) == index
        return [np.where(is_scanned, x, position) for x in np.linspace(0, 1, SCAN_POINTS)]

    def starting_points(self, position: Floats) -> list[Floats]:
        """Return up to `MAX_STARTS` positions from which to search, lowest loss first.

        A position has a coordinate from 0 to 1 for each parameter. The candidates are `position`
        and `self.scan`'s copies of it, in which the first coordinate runs evenly over its range.
        We keep the local minima of the loss along that line, since the lowest may not lead to the
        best fit once other parameters move. An end can be a minimum, and a flat stretch counts
        once. Minima above `START_LOSS_RATIO` times the lowest loss are not worth a search.
        """
        line = sorted([position, *self.scan(position, 0)], key=operator.itemgetter(0))
        losses = np.array([self.loss(point) for point in line])
        padded = np.pad(losses, 1, constant_values=np.inf)
        is_minimum = (losses < padded[:-2]) & (losses <= padded[2:])
        is_promising = losses <= START_LOSS_RATIO * losses.min()
        minima = [line[i] for i in np.flatnonzero(is_minimum & is_promising)]
        return sorted(minima, key=self.loss)[:MAX_STARTS]

    def minimise(self, start: Floats) -> Floats:
        """Return the position in the unit cube that minimises the squared gaps, from near `start`.

        `self.gaps` gives the gaps between simulated and target moments, and `self.slopes` their
        Jacobian. The tolerances are loose and the evaluations few, because each is a simulation and
        its result is not smooth at a fine scale. Raises InputError if `start` cannot be simulated.
        """
        if failure := self.failure(start):
            raise InputError(f"the moments cannot be simulated: {failure}")
        options = {"bounds": (0, 1), "method": "dogbox", "xtol": 1e-3, "ftol": 1e-4, "gtol": None}
        return optimize.least_squares(self.gaps, start, self.slopes, max_nfev=20, **options).x


def _identification_status(
    objective: _Objective, position: Floats, index: int, standard_error: float
) -> str:
    """Return "ok", or the first reason to distrust the estimate of parameter number `index`.

    `position` is the estimate, with each parameter's range scaled to [0, 1], and `standard_error`
    is this parameter's on that scale. It is not identified if there are too few moments, if its 95%
    interval is wider than the share `WIDEST_INTERVAL` of its range, or if a value more than half
    that width away gives the same moments. For the last test `objective.scan` moves this parameter
    alone over its range. Moments count as the same if each gap from its target moves by less than
    one standard deviation of its noise. Gaps are in units of the targets' standard errors, if they
    have any, so the noise's variance is 1 for the target plus that of the mean over simulations.
    Last, an estimate within 0.001 of an end of its range is reported as being at the edge.
    """
    if len(objective.targets) < len(position):
        return "not identified: fewer moments than parameters"
    if 2 * 1.96 * standard_error > WIDEST_INTERVAL:
        return "not identified: the moments barely respond to it, given the noise"
    gaps = objective.gaps_by_draw(position)
    target_variance = 1 if objective.has_errors else 0
    simulation_variance = gaps.var(axis=0, ddof=1) / len(gaps) if len(gaps) > 1 else 0
    for alternative in objective.scan(position, index):
        squared_change = (objective.gaps(alternative) - objective.gaps(position)) ** 2
        same_moments = (squared_change < target_variance + simulation_variance).all()
        if same_moments and abs(alternative[index] - position[index]) > WIDEST_INTERVAL / 2:
            return "not identified: a distant value gives the same moments"
    if not 1e-3 < position[index] < 1 - 1e-3:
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
    """Estimate parameters by the simulated method of moments, with common random numbers.

    The estimate θ minimises ``Σ_j ((m_j(θ) − value_j) / se_j)²``, where ``m_j`` is a simulated
    moment. Unless every moment has an `se`, they are weighted equally and no standard errors are
    reported. Standard errors take the moments to be independent.

    The first parameter is scanned over its range, with the others as configured. Bounded least
    squares starts from the best few local minima of that scan, and the best result is kept. If β
    is estimated for households with a pre-trained network, new networks are then pre-trained at
    the estimate, and the search is repeated from there.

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
    # The decorator `scoped` applies `threads` and `progress`.
    instead = "estimate in quarters and then convert with Config.with_period"
    require_quarterly(config.time, "estimation", instead)
    if moments is None:
        moments = pd.DataFrame({"statistic": list(EMPIRICAL_MPC), "value": EMPIRICAL_MPC.values()})
    targets = read_moments(moments, columns=columns)
    household_kind = kind(agent)
    free = select_parameters(parameters, config, household_kind)
    agents = integer("agents", agents, 1, MAX_AGENTS)
    if 0 < targets["se"].count() < len(targets):
        note("only some moments have standard errors, so none is used and none is reported")

    def objective_around(base: Config) -> _Objective:
        """Return the objective whose networks are pre-trained under `base`."""
        names = targets["statistic"]
        simulator = MomentSimulator(base, names, seed, agents, networks, household_kind)
        return _Objective(simulator, free, targets, simulations)

    # The regressions are small, so extra BLAS threads would only slow them.
    with threadpool_limits(1, "blas"), task("Simulations") as simulations:
        objective = objective_around(config)
        # A position has a coordinate for each parameter, whose range is scaled to [0, 1].
        configured = np.array(
            [
                parameter.position(configured_value(parameter.setting, config, household_kind))
                for parameter in free
            ]
        )
        # The starting points come from the scan, and the loss is the sum of squared, scaled gaps
        # between simulated and target moments.
        local_minima = map(objective.minimise, objective.starting_points(configured))
        position = min(local_minima, key=objective.loss)
        # None unless β is one of the estimated parameters.
        beta = objective.values(position).get("household.beta")
        if beta and household_kind.has_network and not config.anchor.enabled:
            # Networks adjusted to a distant β fit worse. Rounding lets the cache serve a later run.
            objective = objective_around(config.replace({"household.beta": round(beta, 3)}))
            position = objective.minimise(position)
        return _result_tables(objective, position, targets)


def _result_tables(objective: _Objective, position: Floats, targets: pd.DataFrame) -> Tables:
    """Return the three tables that describe an estimate, and warn of any status but "ok".

    `position` is the estimate, with each parameter's range scaled to [0, 1]. `parameter.value`
    converts a coordinate to the parameter's units, and `parameter.slope` is its derivative, for the
    delta method. `targets` has each moment's `statistic`, `value` and `se`.

    - "estimates" has a row for each parameter. Its `status` reports any failure of identification,
      and any failure of the test of fit, which needs the targets' standard errors and two or more
      independent simulations. `se` is NaN unless the targets have errors and every status is "ok".
    - "fit" has each moment's target, its simulated mean, and that mean's standard error.
    - "objective" has the loss along each parameter's range, with the others at their estimates. It
      is NaN where the simulation fails.
    """
    slopes, gaps = objective.slopes(position), objective.gaps_by_draw(position)
    errors = inference.standard_errors(slopes, gaps, objective.has_errors)
    statuses = [
        _identification_status(objective, position, index, error)
        for index, error in enumerate(errors)
    ]
    misfit = None
    if objective.has_errors and len(gaps) == 1:
        misfit = "not tested: with one network, the simulation's noise is unknown"
    elif objective.has_errors and (missed := inference.missed_moments(slopes, gaps)):
        misfit = f"a misfit: the model misses {', '.join(targets['statistic'].iloc[missed])}"
    if misfit:
        statuses = [misfit if status == "ok" else f"{status}; {misfit}" for status in statuses]
    errors_are_valid = objective.has_errors and set(statuses) == {"ok"}

    estimates, scans = [], []
    for index, parameter in enumerate(objective.parameters):
        if statuses[index] != "ok":
            note(f"{parameter.setting} is {statuses[index]}")
        error = errors[index] * parameter.slope(position[index]) if errors_are_valid else math.nan
        estimates.append(
            {
                "parameter": parameter.setting,
                "estimate": parameter.value(position[index]),
                "se": error,
                "status": statuses[index],
                "objective": objective.loss(position),
            }
        )
        line = sorted([position, *objective.scan(position, index)], key=operator.itemgetter(index))
        scans += [
            {
                "parameter": parameter.setting,
                "value": parameter.value(point[index]),
                "objective": math.nan if objective.failure(point) else objective.loss(point),
            }
            for point in line
        ]
    moments = objective.moments(position)
    fit = targets.rename(columns={"value": "target"}).assign(model=moments.mean(axis=0))
    fit["simulation_se"] = pd.DataFrame(moments).sem().to_numpy()
    return {"estimates": pd.DataFrame(estimates), "fit": fit, "objective": pd.DataFrame(scans)}
