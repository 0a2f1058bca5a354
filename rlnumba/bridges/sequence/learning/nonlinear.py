"""Step 10: the learners' nonlinear response to a path of shocks.

The learning effect is that of a run with the shock, less that of a run with the same draws and no
shock. A shock near one that was simulated takes that one's effect, moved by the Jacobian, so that
Newton's method meets a smooth function.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ....model.checks import Floats
from ..rational.economy import Economy, Period
from ..rational.model import Shocks, Variables, horizon_of
from ..rational.signatures import ROUNDING, Entry, Store, matches, signature
from .internals import (
    added_name,
    histogram,
    mean_deviations,
    mean_policies,
    tilted_distribution,
    weighted_sum,
)
from .jackknife import VARIANT, group_mean, record_answer
from .jacobian import Jacobians
from .measurement import Measurement, Snapshot, measure
from .shock_sizes import both_signs, check_input, largest_change, strength
from .starting import Edit, moved_panels

PATH_STREAM = 300  # the stream of draws for every path
_NEAR = 0.5  # Shocks that differ by less than this share of their size share a simulation.
_FADED = 0.2  # A response is smoothed once the shock stays below this share of its peak.
_GAP_PERSISTENCE = 0.97  # of the gap between a panel and its steady state's average
_KNOTS = np.unique(np.r_[0:5, np.geomspace(4, 2**20, 25).round()])  # dates, for smoothing

WeightedSnapshots = list[tuple[float, list[Snapshot]]]  # each run's weight and snapshots by date


class PathEffect(NamedTuple):
    """The learning effect along a path, as a weighted sum of runs."""

    shocks: Shocks
    effect: Floats  # (groups, dates, columns + 1), less the steady state's
    snapshots: WeightedSnapshots  # The runs' lists are empty unless snapshots were asked for.


class Impulse(NamedTuple):
    """A nonlinear response, in deviations from the learners' steady state."""

    aggregates: dict[str, Floats]  # by the outputs' names in the backward step, such as ``c``
    effect: Floats | None  # (groups, dates, columns + 1); None if nothing was simulated
    internals: Variables


class NonlinearPaths:
    """The nonlinear responses of one kind of learner, with the simulations behind them."""

    def __init__(self, jacobians: Jacobians) -> None:
        """Start with nothing simulated, for the same learners as `jacobians`.

        `shocked` holds the effects of shocks, `_baselines` the runs without any, and `_edits` the
        effects of edited starting distributions. Each is labelled by its horizon, and its signature
        covers the economy and the households that the run starts from.
        """
        self.jacobians = jacobians
        self.steady_states = jacobians.steady_states
        self.shocked = Store[PathEffect]()
        self._baselines = Store[Measurement]()
        self._edits = Store[PathEffect]()

    def impulse(
        self,
        economy: Economy,
        shocks: Shocks,
        initial: Economy | None,
        internals: Sequence[str],
        edit: Edit | None = None,
    ) -> Impulse:
        """Return the response to `shocks`, the inputs' paths, in deviations from the steady state.

        Households start from the steady state of `initial`, or of `economy` if that is None, with
        the user's `edit` to its distribution, if any. The result has each output's aggregate, the
        learning effect by group, and the named `internals`.
        Those named ``anchor_*`` are the rational households'; the others are the learners' where
        learners have them. Without the control variate the rational aggregates get no weight.
        """
        settings, outputs = self.steady_states.settings, economy.outputs

        # Step 1: the rational response, by sequence-jacobian's backward and forward passes.
        dates = list(economy.backward(shocks, self.jacobians.foresight))[::-1]
        anchors = {added_name(economy.block, f"anchor_{x}"): x for x in economy.block.internals}
        names = [*outputs, *(anchors.get(name, name) for name in internals)]
        names += economy.columns if internals else []
        moved_mass = 0 if edit is None else edit.after - edit.before
        start = (initial or economy).variables["Dbeg"] + moved_mass
        rational = economy.forward(dates, start, names)
        mass = rational["D"].reshape(len(dates), -1)
        aggregates = {}
        for o in outputs:
            level = np.einsum("tc,tc->t", mass, rational[o].reshape(mass.shape))
            aggregates[o] = settings.control_variate * (level - economy.ss[o.upper()])
        internal_paths = {}
        for name in internals:
            plain_name = anchors.get(name, name)
            internal_paths[name] = rational[plain_name] - economy.variables[plain_name]
        if not settings.simulates:
            record_answer(noisy=False)
            return Impulse(aggregates, None, internal_paths)

        # Step 2: the learning effect.
        path = self._effect(economy, shocks, initial, bool(internals))
        if edit is not None:
            edited = self._edit_effect(economy, initial, edit, len(dates), bool(internals))
            path = PathEffect(
                shocks, path.effect + edited.effect, path.snapshots + edited.snapshots
            )
        effect = group_mean(path.effect)
        record_answer(noisy=bool(effect.any()))

        # Step 3: consumption's effect from each date's budget, so that Walras's law holds.
        if self.steady_states.uses_budget(economy) and effect.any():
            self._impose_budget(economy, initial, dates, effect)
        aggregates = {o: aggregates[o] + effect[:, economy.columns.index(o)] for o in outputs}

        # Step 4: the learners' distributions and mean policies, made to match those aggregates.
        if internals:
            learners = self._internals(
                economy, initial, dates, rational["Dbeg"], aggregates, path.snapshots, moved_mass
            )
            internal_paths |= {name: learners[name] for name in internals if name in learners}
        return Impulse(aggregates, path.effect, internal_paths)

    def _effect(
        self, economy: Economy, shocks: Shocks, initial: Economy | None, with_snapshots: bool
    ) -> PathEffect:
        """Return what learning adds to the response to `shocks`, as a `PathEffect`.

        It holds `shocks`, the effect's deviation from its steady state by (group of households,
        date, output), and each run's weight and snapshots of households, which are empty unless
        `with_snapshots`.

        The effect is a weighted sum over the simulated economies (nodes) that stand for `economy`.
        In each, it is the effect of a simulated shock near `shocks`, plus the linear effect of the
        difference between the two. If households start from the steady state of `initial`, the runs
        start from the panel of its heaviest node, which is listed first, and the transition between
        steady states is added.
        """
        horizon, jacobians = horizon_of(shocks), self.jacobians
        effect = np.zeros_like(self.steady_states.effect(economy))[:, None].repeat(horizon, 1)
        snapshots = []
        nodes = jacobians.interpolator.weights(economy)
        initial_node = None if initial is None else jacobians.interpolator.weights(initial)[0][1]
        for weight, node in nodes:
            self._check_inputs(node, shocks)
            if not any(path.any() for path in shocks.values()):
                continue
            simulated = self._nearby_path(node, initial_node or node, shocks, with_snapshots)
            effect += weight * simulated.effect
            snapshots += [(weight * run_weight, run) for run_weight, run in simulated.snapshots]
            for name, path in sorted(shocks.items()):
                difference = path - simulated.shocks[name]
                if difference.any() and jacobians.shock_size(node, name):
                    effect += weight * jacobians.response(node, name, horizon).apply(difference)
        if initial is not None:
            transition = self._transition(economy, initial, horizon, with_snapshots)
            effect = effect + transition.effect
            snapshots += transition.snapshots
        return PathEffect(shocks, effect, snapshots)

    def _check_inputs(self, economy: Economy, shocks: Shocks) -> None:
        """Test the utility function against each shocked input, and record whether it moves β.

        `check_input` does both: it raises `InputError` if the utility does not explain the block's
        choices under the shock, and sets ``economy.moves_beta``. For an input that is a number,
        `shock_size` calls it. An array is tested in the shape that it has at its peak date. Other
        dates may have other shapes, so it is assumed to move β. A path of zeros is skipped.
        """
        for name, path in shocks.items():
            if path.ndim == 1 and path.any():
                self.jacobians.shock_size(economy, name)
            elif path.any():
                peak = path[_largest_by_date(path).argmax()]
                distribution = self.steady_states.run(economy).mixed_distribution
                check_input(economy, distribution, name, peak / np.abs(peak).max())
                economy.moves_beta[name] = True

    def _nearby_path(
        self, economy: Economy, start: Economy, shocks: Shocks, with_snapshots: bool
    ) -> PathEffect:
        """Return a simulation of `shocks` or of a shock near it, from the panel of `start`.

        An earlier simulation of exactly this shock comes first. Next, with reuse, is the newest
        whose relative distance is within `_NEAR`; the caller bridges the gap with Jacobians.
        Otherwise this shock is simulated and cached. If snapshots are wanted and the chosen
        simulation has none, its shock is simulated again with them.
        """
        entries, label = self.shocked.entries, str(horizon_of(shocks))
        tolerance = _NEAR if self.steady_states.reuse else 0.0
        setting = np.r_[economy.signature, start.signature]
        distances = {
            n: self._distance(economy, shocks, entry.result.shocks)
            for n, entry in enumerate(entries)
            if entry.label == label
            and matches(entry.signature[: len(setting)], setting, entry.tolerance)
        }
        near = [n for n, distance in distances.items() if distance <= tolerance]
        for n in sorted(near, key=lambda n: (distances[n] > 0, -n)):
            entry, path = entries[n], entries[n].result
            if matches(
                entry.signature, _path_signature(economy, start, path.shocks), entry.tolerance
            ):
                # Snapshots are records of every household at each date. A simulation has (weight,
                # snapshots) for each of its runs, and either all runs have them or none does.
                if with_snapshots and not any(run for _, run in path.snapshots):
                    path = self._simulate(economy, start, path.shocks, with_snapshots)
                    entries[n] = entry._replace(result=path)
                return path
        path = self._simulate(economy, start, shocks, with_snapshots)
        entries.append(Entry(label, _path_signature(economy, start, shocks), ROUNDING, path))
        return path

    def _distance(self, economy: Economy, new: Shocks, old: Shocks) -> float:
        """Return the size of the difference between two sets of shocks, relative to `old`'s size.

        It is 0 only if they are identical. It is infinite if Jacobians cannot bridge them, because
        they shock different inputs, or differ in an input that is an array.
        """
        if new.keys() != old.keys():
            return np.inf
        differing = [name for name in new if not np.array_equal(new[name], old[name])]
        if not differing:
            return 0.0
        if any(new[name].ndim > 1 for name in differing):
            return np.inf

        def norm(shocks: Shocks) -> float:
            """Return the largest peak among `shocks`, each in units of its input's linear size.

            Inputs that are arrays, are not shocked or have no effect (a size of 0) are skipped.
            """
            peaks = [0.0]
            for name, path in shocks.items():
                if path.ndim == 1 and path.any() and self.jacobians.shock_size(economy, name):
                    peaks.append(np.abs(path).max() / self.jacobians.shock_size(economy, name))
            return max(peaks)

        difference = {name: new[name] - old[name] for name in differing}
        # 1e-300 avoids 0 / 0, and keeps the result above 0 for shocks that differ at all.
        return (norm(difference) + 1e-300) / (norm(old) + 1e-300)

    def _simulate(
        self, economy: Economy, start: Economy, shocks: Shocks, with_snapshots: bool
    ) -> PathEffect:
        """Simulate the learning effect of `shocks` on `start`'s panel, less a run without them.

        A small shock would drown in noise. So one that is below the largest linear size (strength
        1) is scaled up to it by a factor f, and run with both signs. The effect is read off the
        parabola through -f, 0 and f, at 1, whose weights on ±f are ``(1/f ± 1) / (2f)``. A larger
        shock is run as it is. The run without a shock takes the weight that makes the sum zero.
        After the shock has faded, what is rough is single households' jumps, which are smoothed.
        """
        distribution = self.steady_states.run(economy).mixed_distribution
        baseline = self._baseline(economy, start, horizon_of(shocks), with_snapshots)

        def periods_at(factor: float) -> list[Period]:
            scaled = {name: factor * path for name, path in shocks.items()}
            return economy.solve_path(scaled, self.jacobians.foresight)

        caps = [np.abs(path).max() / largest_change(economy, name) for name, path in shocks.items()]
        unscaled = periods_at(1)
        factor = 1 / max(strength(economy, distribution, unscaled), *caps)
        if factor > 1:
            factor, sides = both_signs(economy, distribution, periods_at, factor)
        if factor > 1:  # It may have been halved.
            weights = [(1 / factor + sign) / (2 * factor) for sign in (1, -1)]
        else:
            weights, sides = [1.0], [unscaled]
        runs = [
            (weight, self._run(economy, start, periods, with_snapshots))
            for weight, periods in zip(weights, sides, strict=True)
        ]
        runs.append((-sum(weights), baseline))
        effect = np.sum([weight * run.effect for weight, run in runs], axis=0)

        # The effect is learners' means less rational twins', by (group, date, output). `faded` is
        # the date from which every shock stays within `_FADED` of its peak.
        sizes = [_largest_by_date(path) for path in shocks.values() if path.any()]
        share_of_peak = np.max([size / size.max() for size in sizes], axis=0)
        faded = np.flatnonzero(share_of_peak > _FADED)[-1] + 1
        effect[:, faded:] = _smoothed(effect[:, faded:])
        copies = {name: path.copy() for name, path in shocks.items()}
        # The shocks are copied because the result is cached, and the caller may change them.
        return PathEffect(copies, effect, [(weight, run.snapshots) for weight, run in runs])

    def _run(
        self, economy: Economy, start: Economy, periods: list[Period], with_snapshots: bool
    ) -> Measurement:
        """Simulate a copy of `start`'s stationary panel through `periods` of `economy`.

        Every path has the same draws. If `with_snapshots`, households are recorded at every date.
        """
        dates = range(len(periods)) if with_snapshots else ()
        return measure(economy, self.steady_states.panel(start).copy(), periods, PATH_STREAM, dates)

    def _baseline(
        self, economy: Economy, start: Economy, horizon: int, with_snapshots: bool
    ) -> Measurement:
        """Return a run of `start`'s stationary panel in `economy`'s steady state, without a shock.

        It is cached, and made again only if snapshots are wanted and the cached run has none.
        """
        key = np.r_[economy.signature, start.signature]
        baseline = self._baselines.get(key, str(horizon))
        if baseline is None or (with_snapshots and not baseline.snapshots):
            baseline = self._run(economy, start, [economy.steady] * horizon, with_snapshots)
            self._baselines.put(key, baseline, str(horizon))
        return baseline

    def _edit_effect(
        self,
        economy: Economy,
        initial: Economy | None,
        edit: Edit,
        horizon: int,
        with_snapshots: bool,
    ) -> PathEffect:
        """Return the learning effect of an edit to the starting distribution, at steady prices.

        The households whom the `edit` moves are simulated from their new places and from their old
        ones, with the same draws, and each with a rational twin who starts beside it. The effect,
        by (group, date, output), is the difference between the two runs' learning effects, times
        the share of households who move, smoothed. They come from the heaviest simulated economy
        that stands for `initial` (or `economy`), and live in the heaviest for `economy`.
        """
        weights = self.jacobians.interpolator.weights
        (_, node), (_, start) = weights(economy)[0], weights(initial or economy)[0]
        change = (edit.after - edit.before) * edit.after.size
        size = np.abs(change).mean()
        # The size is apart from the shape, so that two tiny edits do not match.
        key = np.r_[node.signature, start.signature, signature([change / size]), np.log(size)]
        path = self._edits.get(key, str(horizon))
        if path is None or (with_snapshots and not any(run for _, run in path.snapshots)):
            shares, panels = moved_panels(node, self.steady_states.panel(start), edit)
            periods, dates = [node.steady] * horizon, range(horizon) if with_snapshots else ()
            old, new = (measure(node, panel, periods, PATH_STREAM, dates) for panel in panels)
            effect = _smoothed(shares[:, None, None] * (new.effect - old.effect))
            share = float(shares.mean())
            path = PathEffect({}, effect, [(share, new.snapshots), (-share, old.snapshots)])
            self._edits.put(key, path, str(horizon))
        return path

    def _transition(
        self, economy: Economy, initial: Economy, horizon: int, with_snapshots: bool
    ) -> PathEffect:
        """Return the learning effect on the way from `initial`'s steady state to `economy`'s.

        The learning effect is learners' means less rational twins'. The result has no shocks, that
        effect's deviation from `economy`'s by (group of households, date, output), and each run's
        weight and snapshots.

        Each steady state is represented by weighted, simulated economies, the heaviest first, and
        each of those has a stationary panel of households. The effect is that of `initial`'s panels
        living in `economy`'s heaviest, less that of `economy`'s panels staying where they are, with
        the same draws, smoothed. The panels' final effects do not differ by exactly as much as the
        two steady states' averages do, so the rest of that difference is added, and fades
        geometrically.
        """
        steady_states, weights = self.steady_states, self.jacobians.interpolator.weights
        nodes = weights(economy)
        _, destination = nodes[0]
        # Each entry is a weight, the economy lived in, and the economy whose panel lives there.
        plan = [(-weight, node, node) for weight, node in nodes]
        plan += [(weight, destination, node) for weight, node in weights(initial)]
        runs = [(w, self._baseline(end, start, horizon, with_snapshots)) for w, end, start in plan]
        effect = _smoothed(np.sum([weight * run.effect for weight, run in runs], axis=0))
        gap = steady_states.effect(initial) - steady_states.effect(economy)
        gap -= np.sum([w * steady_states.run(start).final_effect for w, _, start in plan], axis=0)
        effect += gap[:, None] * _GAP_PERSISTENCE ** np.arange(1, horizon + 1)[:, None]
        return PathEffect({}, effect, [(weight, run.snapshots) for weight, run in runs])

    def _impose_budget(
        self, economy: Economy, initial: Economy | None, dates: list[Variables], effect: Floats
    ) -> None:
        """Replace consumption's column of `effect`, by (date, column), with what budgets imply.

        `effect` is the learning effect's deviation from its steady state, and `dates` has the
        block's variables at each date. A date's budget gives the effect on consumption from the
        levels of the other effects on that date and the one before; before date 0, the level is the
        steady state's of `initial`, or of `economy`. Nothing changes unless every budget is exact.
        """
        budgets = [economy.budget.fit(variables) for variables in dates]
        if all(terms.exact for terms in budgets):
            steady = group_mean(self.steady_states.balanced_effect(economy))
            before = group_mean(self.steady_states.effect(initial or economy))
            levels = np.vstack([before, steady + effect])
            consumption = economy.columns.index(economy.preferences.consumption)
            effect[:, consumption] = [
                terms.consumption_effect(levels[t + 1], levels[t]) - steady[consumption]
                for t, terms in enumerate(budgets)
            ]

    def _internals(
        self,
        economy: Economy,
        initial: Economy | None,
        dates: list[Variables],
        rational_dbeg: Floats,
        aggregates: dict[str, Floats],
        snapshots: WeightedSnapshots,
        moved_mass: Floats | float,
    ) -> Variables:
        """Return the paths of learners' mean policies, D and Dbeg, less their steady-state values.

        `dates` has the rational variables at each date, and `aggregates` the outputs' deviations.
        The weighted sum of the runs' `snapshots` at a date is the change in the steady state's
        histogram. That gives the mean policies, and the next date's ``Dbeg``, both adjusted to
        match the aggregates; the shares of the income states come from `rational_dbeg`. The first
        ``Dbeg`` is the steady state's of `initial`, or of `economy` if that is None, plus the
        `moved_mass` of the user's edit.
        """
        # A snapshot records every learner at one date, and `histogram` counts them by grid point,
        # without the group of households that a jackknife has left out.
        steady, counts = self.steady_states.solve(economy), self.steady_states.histogram(economy)
        left_out = VARIANT.get().left_out
        start = steady if initial is None else self.steady_states.solve(initial)
        before_draw, rows = start.internals["Dbeg"] + moved_mass, []
        for t, variables in enumerate(dates):
            runs = [(w, histogram(economy, run[t : t + 1], left_out)) for w, run in snapshots]
            change = weighted_sum([(0.0, counts), *runs])  # The first gives zeros if no run does.
            means = {o: steady.aggregates[o] + aggregates[o][t] for o in aggregates}
            after_draw = economy.block.make_exog_law_of_motion(variables).forward(before_draw)
            deviations = mean_deviations(counts, change)
            policies = mean_policies(economy, variables, deviations, after_draw, means)
            rows.append(policies | {"Dbeg": before_draw, "D": after_draw})
            if t + 1 < len(dates):
                # This is the mass by assets saved, which is then reweighted to have the mean
                # assets.
                closing = counts.closing + change.closing
                before_draw = tilted_distribution(economy, closing, rational_dbeg[t + 1], means)
        return {x: np.array([row[x] for row in rows]) - steady.internals[x] for x in rows[0]}


def _path_signature(economy: Economy, start: Economy, shocks: Shocks) -> Floats:
    """Return the signature of `shocks` in `economy`, for households from `start`'s steady state.

    Besides the two steady states, it covers a backward step at the dates of each shock's highest
    and lowest value, since a model can change far from its steady state and not near it.
    """
    paths = [path.reshape(len(path), -1) for path in shocks.values()]
    dates = {t for x in paths for t in (x.max(axis=1).argmax(), x.min(axis=1).argmin())}
    changes = [{name: path[t] for name, path in shocks.items()} for t in sorted(dates)]
    steps = [economy.step_signature(today) for today in changes]
    return np.concatenate([economy.signature, start.signature, *steps])


def _largest_by_date(path: Floats) -> Floats:
    """Return the largest absolute entry at each date of a shock to a number or to an array."""
    return np.abs(path).reshape(len(path), -1).max(axis=1)


def _smoothed(effect: Floats) -> Floats:
    """Smooth `effect`, by (group, date, column), over dates; fewer than nine stay as they are."""
    return effect if effect.shape[1] < 9 else _spline_projection(effect.shape[1] - 1) @ effect


@functools.lru_cache(maxsize=32)
def _spline_projection(last: int) -> Floats:
    """Return the matrix of a least-squares fit of a natural cubic spline to the dates 0 to `last`.

    The spline is in log(1 + date). It has a knot at each of the first five dates and then at
    geometric intervals, so the fit is close at first and ever smoother later. A knot near `last`
    gives way to one at `last`. The fit is linear, so the jackknife covers it.
    """
    knots = np.r_[_KNOTS[last / 1.2 > _KNOTS], last]
    basis = CubicSpline(np.log1p(knots), np.eye(len(knots)), bc_type="natural")
    design = basis(np.log1p(np.arange(last + 1)))
    return design @ np.linalg.pinv(design)
