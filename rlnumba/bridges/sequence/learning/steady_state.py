"""Step 7: the learners' steady state: the burn-in, and the aggregates that it gives."""

import types
from typing import Any, NamedTuple, cast

import numpy as np

from ....model.checks import Floats
from ....progress.tasks import track
from ..rational.economy import Economy
from ..rational.memory import Economies
from ..rational.model import Variables
from ..rational.signatures import Store
from .belief_grid import from_cells
from .internals import Histogram, histogram, steady_internals, weighted_sum
from .interpolation import MAX_RADIUS, MIN_RADIUS, Interpolator, Weighted
from .jackknife import GROUPS, VARIANT, group_error, group_mean, record_answer
from .measurement import Snapshot, measure
from .panel import Panel, PanelSettings

_MIN_GENERATION = 100  # periods
_BURN_IN, _MAX_GENERATIONS = 3, 12  # generations
_SNAPSHOTS = 16  # in the generation that is averaged
_MAX_PANELS = 4  # that are kept in memory


class SteadyRun(NamedTuple):
    """What is kept of the simulation of one steady state."""

    effect: Floats  # (groups, columns + 1): the learning effect, averaged over a generation
    final_effect: Floats  # the same at the last date, from which every shock starts
    snapshots: list[Snapshot]
    mixed_distribution: Floats  # an even mix of learners' and rational households' ``Dbeg``
    households: int  # that were simulated
    # A run from a file has no snapshots. It has their histogram, with a first axis for the group.
    by_group: Histogram | None = None
    drifting: bool = False  # whether assets were still drifting when the burn-in had to stop

    def histogram(self, economy: Economy, left_out: int | None) -> Histogram:
        """Return the learners' masses and outcomes by grid point, without the group `left_out`."""
        if self.by_group is None:
            return histogram(economy, self.snapshots, left_out)
        included = np.arange(GROUPS) != left_out
        return Histogram(*(field[included].mean(axis=0) for field in self.by_group))

    def histogram_by_group(self) -> Histogram:
        """Return each group's histogram, with a mass of 1, stacked on a first axis."""
        if self.by_group is not None:
            return self.by_group
        # `histogram` asks the economy only for the size of its grid.
        grid: Any = types.SimpleNamespace(distribution=self.mixed_distribution)
        total = histogram(grid, self.snapshots)
        # The total is the mean of the groups', so one group's is what leaving it out removes.
        groups = [
            weighted_sum([(GROUPS, total), (1 - GROUPS, histogram(grid, self.snapshots, group))])
            for group in range(GROUPS)
        ]
        return Histogram(*map(np.array, zip(*groups, strict=True)))


class SteadyState(NamedTuple):
    """The learners' steady state. Outputs have their names in the backward step, such as ``c``."""

    aggregates: dict[str, float]
    errors: dict[str, float]
    effect: Floats  # (columns + 1,); the last is the share of learners at an end of the belief grid
    internals: Variables


def generation(settings: PanelSettings) -> int:
    """Return the number of periods in a generation: the mean lifetime, but at least 100."""
    return int(max(settings.lifetime, _MIN_GENERATION))


def simulate_steady_state(economy: Economy, settings: PanelSettings) -> tuple[SteadyRun, Panel]:
    """Burn in a new panel, and return its average over one generation, and the panel at its end.

    A generation is a learner's mean lifetime, but at least 100 periods. The learning effect is the
    learners' mean less that of rational twins with the same draws. After `_BURN_IN` generations,
    each with its own stream of draws, more are simulated, to `_MAX_GENERATIONS` in all, until the
    effect on every asset has stopped drifting: it differs from the previous generation's by less
    than three standard errors, or than 1% of assets above the limit plus mean income.

    The first result has the last generation's effect by (group of households, output), on average
    and at its last date, evenly spaced snapshots of the households, and an even mix of learners'
    and rational distributions, for sizing shocks.
    """
    panel, periods = Panel(economy, settings), [economy.steady] * generation(settings)
    dates = np.linspace(0, len(periods) - 1, _SNAPSHOTS + 1).astype(int)[1:].tolist()
    assets = [economy.columns.index(name) for name in economy.assets]
    negligible = [0.01 * (economy.liquidity(name) + economy.mean_income) for name in economy.assets]
    for stream in track(range(_BURN_IN), "burn-in"):
        previous = measure(economy, panel, periods, stream, hetoutput_dates=()).effect.mean(axis=1)
    for stream in range(_BURN_IN, _MAX_GENERATIONS):
        by_date, snapshots = measure(economy, panel, periods, stream, dates, dates)
        effect = by_date.mean(axis=1)
        drift = (effect - previous)[:, assets]
        settled = np.abs(drift.mean(axis=0)) < np.maximum(negligible, 3 * group_error(drift))
        if settled.all():
            break
        previous = effect
    learners = from_cells(economy, histogram(economy, snapshots).closing)
    mixed = (learners + economy.variables["Dbeg"]) / 2
    run = SteadyRun(effect, by_date[:, -1], snapshots, mixed, settings.agents)
    return run._replace(drifting=not settled.all()), panel


class SteadyStates:
    """The steady states of one kind of learner, with the simulations behind them.

    Attributes
    ----------
    settings
        How the learners are simulated.
    reuse
        Whether to interpolate between simulations, instead of simulating every economy.
    interpolator, runs
        The nodes between which steady states are interpolated, and all the simulations.
    """

    def __init__(self, economies: Economies, settings: PanelSettings, reuse: bool) -> None:
        """Start with nothing simulated. `economies` solves the rational model at any inputs.

        With `reuse`, an economy is interpolated from nearby ones, within a radius that depends on
        the noise. Runs and their final panels are kept under the economy's signature.
        """
        self.settings = settings
        self.reuse = reuse
        self.interpolator = Interpolator(economies, self._radius, reuse)
        self.runs = Store[SteadyRun]()
        self._panels = Store[Panel]()

    def solve(self, economy: Economy) -> SteadyState:
        """Return the learners' aggregates, their standard errors and the internals in `economy`.

        An aggregate is the rational one plus the mean learning effect. (Without the control variate
        the "effect" is the learners' whole mean, and nothing is added.) The internals are the
        learners' distributions before and after the income draw, ``Dbeg`` and ``D``, and their mean
        policies, all adjusted to match the aggregates, and the rational policies as ``anchor_*``.
        """
        by_group = self.balanced_effect(economy)
        effect, error, column = group_mean(by_group), group_error(by_group), economy.columns.index
        rational_weight = self.settings.control_variate
        aggregates = {
            o: rational_weight * economy.ss[o.upper()] + float(effect[column(o)])
            for o in economy.outputs
        }
        internals = steady_internals(economy, self.histogram(economy), aggregates)
        record_answer(noisy=True)
        errors = {o: float(error[column(o)]) for o in aggregates}
        return SteadyState(aggregates, errors, effect, internals)

    def effect(self, economy: Economy) -> Floats:
        """Return the learning effect by (group, column), interpolated from simulated economies."""
        return np.sum([w * self.run(node).effect for w, node in self._weights(economy)], axis=0)

    def drifting(self, economy: Economy) -> bool:
        """Return whether any simulation behind this steady state ended before assets settled."""
        return any(self.run(node).drifting for _, node in self._weights(economy))

    def uses_budget(self, economy: Economy) -> bool:
        """Whether the effect on consumption comes from the budget, so that Walras's law holds."""
        return self.settings.control_variate and economy.budget.terms.exact

    def balanced_effect(self, economy: Economy) -> Floats:
        """Return the learning effect by (group of households, output), made to satisfy the budget.

        The effect is the learners' mean less rational households'. Consumption's is replaced by
        what the budget implies when the other effects are the same today and yesterday, as they are
        in a steady state. That needs the control variate and an exact linear budget
        (`uses_budget`); otherwise the effect is returned as it was simulated.
        """
        effect = self.effect(economy)
        if self.uses_budget(economy):
            consumption = economy.columns.index(economy.preferences.consumption)
            effect[:, consumption] = economy.budget.terms.consumption_effect(effect, effect)
        return effect

    def histogram(self, economy: Economy) -> Histogram:
        """Return the learners' masses and deviations from rational outcomes, by point of the grid.

        This histogram is interpolated: it is a weighted sum of those of nearby simulated economies
        (nodes), each counted from the snapshots of its households. It omits the group of households
        that a jackknife is leaving out, if there is one.
        """
        left_out = VARIANT.get().left_out
        return weighted_sum(
            [
                (weight, self.run(node).histogram(node, left_out))
                for weight, node in self._weights(economy)
            ]
        )

    def run(self, economy: Economy) -> SteadyRun:
        """Return the simulation of exactly this economy, making it if it is new."""
        if self.runs.get(economy.signature) is None:
            self.panel(economy)
        return cast(SteadyRun, self.runs.get(economy.signature))

    def panel(self, economy: Economy) -> Panel:
        """Return the stationary panel of exactly this economy, from which every shock starts.

        Callers simulate a copy of it. Panels are large, so only the newest `_MAX_PANELS` are kept;
        an older one is simulated again, with the same result. Its run is recorded too, unless one
        was loaded from a file, whose answers must stand.
        """
        panel = self._panels.get(economy.signature)
        if panel is None:
            run, panel = simulate_steady_state(economy, self.settings)
            earlier = self.runs.get(economy.signature) or run
            self.runs.put(economy.signature, earlier._replace(final_effect=run.final_effect))
            self._panels.put(economy.signature, panel)
            del self._panels.entries[:-_MAX_PANELS]
        return panel

    def free_panels(self) -> None:
        """Free the panels' memory. They can be simulated again, with the same result."""
        self._panels.entries.clear()

    def _weights(self, economy: Economy) -> Weighted:
        return self.interpolator.weights(economy)

    def _radius(self, economy: Economy) -> float:
        """Return the relative distance within which to interpolate around a simulated economy.

        A slope must be measured over a step that stands out from the noise. So the radius is eight
        standard errors of total assets, relative to liquidity plus mean income, within bounds.
        """
        columns = [economy.columns.index(name) for name in economy.assets]
        noise = group_error(self.run(economy).effect[:, columns].sum(axis=1))
        wealth = sum(map(economy.liquidity, economy.assets)) + economy.mean_income
        return float(np.clip(8 * noise / wealth, MIN_RADIUS, MAX_RADIUS))
