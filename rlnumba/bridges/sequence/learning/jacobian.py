"""Step 9: the learners' Jacobian. `Jacobians.learning_effect` has the whole algorithm.

The Jacobian is the rational one plus a learning effect J, built as in the fake-news algorithm:

    J[t, s] = J[t - 1, s - 1] + F[t, s],    F[t, s] = Σ_k (S_k[t] - S_k[t - 1]) L[s, k].

F[t, s] is the effect at date t of one period, at date 0, in which a shock is s periods ahead. Such
periods are combinations of a few *basis shocks* k, with loadings L. S_k[t] is the cumulative
response to basis shock k, which we measure by applying that shock in every period.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import hankel, toeplitz
from scipy.signal import fftconvolve

from ....agents.sample import pick
from ....model.checks import Floats
from ....progress.tasks import track
from ..rational.budget import BudgetTerms
from ..rational.cache import cached
from ..rational.economy import Continuation, Economy, Period
from ..rational.memory import Economies
from ..rational.model import as_dense
from ..rational.signatures import Store, matches
from .interpolation import Interpolator
from .jackknife import group_mean, record_answer
from .measurement import measure
from .shock_sizes import DERIVATIVE_STEP, both_signs, check_input, linear_size, small_change
from .steady_state import SteadyStates, generation

# Basis shocks
_MAX_DISTANCE = 2000  # periods; news from further ahead is taken to do nothing
_NEGLIGIBLE_NEWS = 1e-4  # of the strongest news
_BAND_EDGES = np.unique(np.geomspace(1, _MAX_DISTANCE + 1, 28).round()).astype(int)  # of distances
_SAMPLED_POINTS = 600  # of the grid, at which the news from two distances is compared
_MAX_COMPONENTS = 2
_UNEXPLAINED = 0.05  # Components are added until no more than this share of the news is left.

# Runs
SHORT_RUN = 8  # dates
_SHORT_REPEATS = {True: 3, False: 12}  # with foresight, and without, when shocks must be small
_LONG_GENERATIONS, _MAX_LONG_RUN = 1.5, 1000  # the long run's length, and its cap in dates
_SHORT_STREAM, _LONG_STREAM = 100, 200  # the first stream of draws for each kind of run
_MIN_SHARE, _MAX_SHARE = 1 / 12, 1 / 2  # of the households, in a long run

# Smoothing
_UNSMOOTHED = 4  # the first dates, which stand as measured
_NOISE_PERSISTENCE = 0.95  # the autocorrelation of the noise in a cumulative response
_SHORT_WEIGHT = 4.0  # how many times less noise the short run has than the long one

_RADIUS = 0.1  # of a node between which responses are interpolated, with 4,000 households
_PROPORTION_TOLERANCE = 1e-7  # the relative error within which two derivatives are proportional


class BasisShock(NamedTuple):
    """A change to one period, for each unit of the shock's size."""

    today: float  # the change in the input itself: 1 or 0
    continuation: Floats  # the change in each expected marginal value and then in E V*, stacked

    def period(self, economy: Economy, name: str, size: float, foreseen: bool) -> Period:
        """Solve the steady state's period, moved by `size` of this shock to the input `name`."""
        continuation = _moved_continuation(economy, size * self.continuation)
        return economy.solve_period(continuation, {name: size * self.today}, foreseen)


class Response(NamedTuple):
    """The simulated responses to one input's basis shocks.

    A run is the derivative of the learning effect, by (group, basis shock, date, column), when that
    shock is applied in every period. So it is the cumulative response S_k[t].
    """

    basis: list[BasisShock]  # empty in a response from a file
    loadings: Floats  # L, by (distance, basis shock)
    short_run: Floats
    long_run: Floats | None  # A horizon of up to SHORT_RUN needs none.

    def cumulative(self, horizon: int) -> Floats:
        """Return the cumulative response S over `horizon` dates, by (group, shock, date, column).

        It is the effect of a shock that is applied in every period, for each group of households
        and each output (column). Two simulations measure it: a precise short run and a noisier long
        one. A horizon within the short run takes that run as it is. A longer one takes a smooth fit
        to both, by the matrix `_smoother`, which is constant past the fit's last date.
        """
        if self.long_run is None or horizon <= SHORT_RUN:
            return self.short_run[:, :, :horizon]
        smoother = _smoother(self.long_run.shape[-2])
        rows = np.arange(horizon).clip(max=len(smoother) - 1)
        both_runs = np.concatenate([self.short_run, self.long_run], -2)
        return np.einsum("ts,...sc->...tc", smoother[rows], both_runs, optimize=True)

    def padded_loadings(self, horizon: int) -> Floats:
        """Return L for the distances up to `horizon`, with zeros where news has faded."""
        loadings = self.loadings[:horizon]
        return np.pad(loadings, ((0, horizon - len(loadings)), (0, 0)))

    def apply(self, path: Floats) -> Floats:
        """Return the linear learning effect of an input's `path`, by (group, date, column).

        That is what learning adds to each output (column), in each group of households. The news at
        each date is written as amounts of a few basis shocks, through the loadings by (periods
        ahead, shock). Those amounts are convolved with the responses to one period of each shock,
        which are the first differences of the cumulative responses, and summed over the shocks.
        """
        # At date t the shock s periods ahead is path[t + s], which makes a Hankel matrix.
        amounts = hankel(path) @ self.padded_loadings(len(path))  # (dates, basis shocks)
        one_period = np.diff(self.cumulative(len(path)), axis=2, prepend=0)
        effects = fftconvolve(one_period, amounts.T[None, :, :, None], axes=2)
        return effects[:, :, : len(path)].sum(axis=1)


class JacobianEffect(NamedTuple):
    """The learning effect on the Jacobians in one input, and two summaries for judging noise."""

    matrices: Floats  # J, by (column, t, s)
    first_column: Floats  # J[:, 0], by (group, t, column)
    middle_sum: Floats  # the sum of J[:, T // 2], by (group, column)


class Jacobians:
    """The Jacobians of one kind of learner, with the simulations behind them.

    Attributes
    ----------
    steady_states
        The same learners' steady states, from whose panels every run starts.
    foresight
        Whether households know the path of a shock.
    interpolator
        Gives the simulated economies whose responses stand for another's.
    responses
        The simulated responses, under the input's name and the signature of a shock to it.
    """

    def __init__(self, economies: Economies, steady_states: SteadyStates, foresight: bool) -> None:
        """Start with nothing simulated. `economies` solves the rational model at any inputs.

        Responses have other interpolation nodes than steady states, so that the first is simulated
        exactly where it is asked for. The error of interpolating grows with the square of a node's
        radius, and noise falls with the square root of the number of households. So the radius
        falls with its fourth root, which is meant to keep the error below the noise. `_sizes` holds
        each shock's size, and whether it moves β.
        """
        self.steady_states = steady_states
        self.foresight = foresight
        radius = min(_RADIUS * (4000 / steady_states.settings.agents) ** 0.25, 2 * _RADIUS)
        self.interpolator = Interpolator(
            economies, lambda _: radius, steady_states.reuse, for_shocks=True
        )
        self.responses = Store[Response]()
        self._sizes = Store[tuple[float, bool]]()

    def rational_part(self, matrix: Floats) -> Floats:
        """Return the rational part of a Jacobian, given sequence-jacobian's `matrix`.

        Without foresight every shock is a surprise, so the first column is shifted down the
        diagonals. Without the control variate the simulation is the whole answer, and this is 0.
        """
        if not self.foresight:
            matrix = np.tril(toeplitz(matrix[:, 0]))
        return self.steady_states.settings.control_variate * matrix

    def learning_effect(self, economy: Economy, name: str, T: int) -> JacobianEffect | None:
        """Return what learning adds to every output's (T, T) Jacobian in the input `name`.

        The result is None if the input has no effect. F[t, s] is the fake-news matrix: the effect
        at date t of one period in which the shock is s periods ahead. That period is a combination
        of basis shocks k with loadings L[s, k], and S[group, k, t, column] is the cumulative
        response to shock k. The steps are those of docs/block-method.md. Each group's first column
        and middle column's sum are returned too, to judge the noise by.
        """
        fake_news, first_columns, middle_sums = [], [], []
        # The effect is a weighted sum over simulated economies; often `economy` is the only one.
        for weight, node in self.interpolator.weights(economy):
            if not self.shock_size(node, name):
                continue

            # Step 1: find the basis shocks and their loadings L (`basis_shocks`).
            # Step 2: simulate each in every period, with both signs (`_simulate`).
            response = self.response(node, name, T)
            L = response.padded_loadings(T)

            # Step 3: smooth the short and the long run into one cumulative response S.
            S = weight * response.cumulative(T)

            # Step 4: the fake-news matrix, F[t, s] = Σ_k (S_k[t] - S_k[t - 1]) L[s, k].
            fake_news.append(np.diff(group_mean(S), axis=1, prepend=0).T.copy() @ L.T)
            first_columns.append(np.einsum("gktc,k->gtc", np.diff(S, axis=2, prepend=0), L[0]))
            # Column s of J sums to Σ_k Σ_(d ≤ s) S_k[T - 1 - s + d] L[d, k].
            s = T // 2
            middle_sums.append(np.einsum("gktc,tk->gc", S[:, :, -1 - s :], L[: s + 1]))
        record_answer(noisy=bool(fake_news))
        if not fake_news:
            return None

        # Step 5: sum down the diagonals, J[t, s] = J[t - 1, s - 1] + F[t, s], for every output.
        J = functools.reduce(np.add, fake_news)
        for t in range(1, T):
            J[:, t, 1:] += J[:, t - 1, :-1]

        # Step 6: take consumption's Jacobian from the budget, so that Walras's law holds.
        if self.steady_states.uses_budget(economy):
            self._impose_budget(economy, name, J)
        return JacobianEffect(
            J, functools.reduce(np.add, first_columns), functools.reduce(np.add, middle_sums)
        )

    def shock_size(self, economy: Economy, name: str) -> float:
        """Return the largest linear size of a one-period shock to an input; 0 if it does nothing.

        `check_input` finds how large a shock to the input `name` can be while its effects stay
        about linear, under an even mix of learners' and rational households' distributions. The
        same check finds whether the input moves β, which is recorded in ``economy.moves_beta``.
        """
        known = self._sizes.get(economy.shock_signature(name), name)
        if known is None:
            distribution = self.steady_states.run(economy).mixed_distribution
            known = check_input(economy, distribution, name), economy.moves_beta[name]
            self._sizes.put(economy.shock_signature(name), known, name)
        size, economy.moves_beta[name] = known
        return size

    def response(self, economy: Economy, name: str, horizon: int) -> Response:
        """Return the responses to an input's basis shocks, simulating only what is not cached.

        Basis shocks are a few changes to one period, which the loadings combine into news of the
        input `name` at any distance ahead. The result has both, and two simulations of the shocks'
        cumulative effects. The short run, which has a larger shock and is repeated with several
        streams of random draws, gives the first dates. The long run is made only for a `horizon`
        beyond it.

        If households cannot tell this input from a multiple of one that was simulated before
        (`_source`), that one's response is used, with its loadings scaled by the multiple.
        """
        source, multiple = self._source(economy, name)
        self.shock_size(economy, source)  # This records whether it moves β.
        distribution = self.steady_states.run(economy).mixed_distribution
        response = self.responses.get(economy.shock_signature(source), source)
        # A file keeps no basis shocks, so a long run cannot be added to its short one.
        if response is None or (
            horizon > SHORT_RUN and response.long_run is None and not response.basis
        ):
            basis, loadings = basis_shocks(economy, source, distribution, self.foresight)
            streams = range(_SHORT_STREAM, _SHORT_STREAM + _SHORT_REPEATS[self.foresight])
            short_run = self._simulate(economy, source, basis, loadings, SHORT_RUN, streams)
            response = Response(basis, loadings, short_run, None)
        if response.long_run is None and horizon > SHORT_RUN:
            periods = int(_LONG_GENERATIONS * generation(self.steady_states.settings))
            dates, streams = min(periods, _MAX_LONG_RUN), range(_LONG_STREAM, _LONG_STREAM + 1)
            run = self._simulate(economy, source, response.basis, response.loadings, dates, streams)
            response = response._replace(long_run=run)
        self.responses.put(economy.shock_signature(source), response, source)
        return response._replace(loadings=multiple * response.loadings)

    def _simulate(
        self,
        economy: Economy,
        name: str,
        basis: list[BasisShock],
        loadings: Floats,
        dates: int,
        streams: range,
    ) -> Floats:
        """Return the cumulative responses to the input `name`, by (group, shock, date, column).

        Each of the `basis` shocks is applied in every one of `dates` periods to a copy of the
        stationary panel, at its largest linear size and with both signs. The central difference of
        the learning effects, averaged over the `streams` of draws, is the cumulative response. A
        long run uses only a share of the households, which depends on the shock's `loadings`.
        """
        distribution = self.steady_states.run(economy).mixed_distribution
        # A basis shock changes one period's input or expectations. `both_signs` may reduce its
        # size, and gives the solved periods at plus and at minus that size.
        sizes, sides = [], []
        for shock in basis:
            period_at = functools.partial(shock.period, economy, name, foreseen=self.foresight)
            size = linear_size(economy, distribution, name, period_at, dates, bool(shock.today))
            periods_at = functools.partial(_repeated, period_at, dates)
            size, both = both_signs(economy, distribution, periods_at, size)
            sizes.append(size)
            sides.append(both)
        long = dates > SHORT_RUN
        shares = _household_shares(basis, loadings, np.array(sizes)) if long else [1.0] * len(basis)

        # The learning effect is the learners' mean of each output (column) less that of rational
        # twins with the same draws, for each independent group of households.
        def effect(periods: list[Period], share: float) -> Floats:
            panel = self.steady_states.panel(economy)
            runs = [measure(economy, panel.copy(share), periods, n).effect for n in streams]
            return np.mean(runs, axis=0)

        derivatives = []
        for k in track(range(len(basis)), f"{'long' if long else 'short'} run in {name}"):
            up, down = (effect(periods, shares[k]) for periods in sides[k])
            derivatives.append((up - down) / (2 * sizes[k]))
        return np.stack(derivatives, axis=1)

    def _source(self, economy: Economy, name: str) -> tuple[str, float]:
        """Return (other, m), where a unit shock to the input `name` acts as m units of `other`.

        The simulations of `other` then serve for `name`. With reuse, it is the first input already
        simulated in this economy that reaches households in the same way, as a wage and a tax on it
        do (`equivalent_multiple` is None for any other). Its shock must have been at least about as
        large as the one that `name` would get, in the same units, since the noise in a simulated
        derivative falls with the shock's size. If there is no such input, the result is (name, 1).
        """

        def simulated(other: str) -> bool:
            return self.responses.get(economy.shock_signature(other), other) is not None

        if self.steady_states.reuse and not simulated(name):
            # A shock's signature begins with its steady state's.
            length = len(economy.signature)
            here = [
                entry.label
                for entry in self.responses.entries
                if matches(entry.signature[:length], economy.signature, entry.tolerance)
            ]
            for other in filter(simulated, here):
                multiple = equivalent_multiple(economy, name, other)
                if multiple:
                    needed = abs(multiple) * self.shock_size(economy, name)
                    if needed < 1.1 * self.shock_size(economy, other):
                        return other, multiple
        return name, 1.0

    def _impose_budget(self, economy: Economy, name: str, J: Floats) -> None:
        """Replace consumption's matrix in `J`, by (column, t, s), with what the budget implies.

        The budget is ``c_t = outputs · x_t + returns · x_(t-1) + income``, for the other outcomes
        x. So the learning effect on c is those coefficients times the effects on x today and
        yesterday. To that is added, on the diagonal, the change that the input `name` makes to the
        coefficients, times the steady state's effect on x: a higher interest rate is also paid on
        learners' extra assets. J's last matrix is no outcome, and is skipped. Nothing changes if
        the budget is not exact once the input moves.
        """
        # J is learners' Jacobians less rational ones, for each output (column), and changes in
        # place. `up` and `down` are the budget's coefficients with the input a step higher and
        # lower, and their `consumption_effect` applies them to today's and yesterday's effects.
        step = small_change(economy, name)
        up, down = _shocked_budgets(economy, name, step, economy.shock_signature(name).tobytes())
        if up.exact and down.exact:
            steady, terms = group_mean(self.steady_states.effect(economy)), economy.budget.terms
            change = up.consumption_effect(steady, steady) - down.consumption_effect(steady, steady)
            today, yesterday = np.tensordot([terms.outputs, terms.returns], J[:-1], 1)
            today[1:] += yesterday[:-1]
            consumption = economy.columns.index(economy.preferences.consumption)
            J[consumption] = today + change / (2 * step) * np.eye(len(today))


@cached(size=256)
def _shocked_budgets(economy: Economy, name: str, step: float, key: bytes) -> list[BudgetTerms]:
    """Return the budget's coefficients with the input `name` a `step` higher, and then lower.

    `key` is the signature of a shock to that input, under which the result is cached.
    """
    marginals = economy.steady.continuation.marginals
    shocked = (economy.step(economy.shocked({name: x}), marginals) for x in (step, -step))
    return [economy.budget.fit(variables) for variables in shocked]


def basis_shocks(
    economy: Economy, name: str, distribution: Floats, foresight: bool
) -> tuple[list[BasisShock], Floats]:
    """Return an input's basis shocks, and their loadings L by (distance, basis shock).

    A period in which the shock is s dates ahead is about ``Σ_k L[s, k]`` times basis shock k. The
    first basis shock moves today's input alone, and is the only one without `foresight`, or if the
    input moves no expectation. Otherwise the change in continuation values (expected marginal
    values, and last E V*) is iterated backwards, as in the fake-news algorithm, until it fades, and
    summed in geometric bands of distance. The second basis shock is the sum of all bands and
    today's change: a permanent shock. The rest are up to two principal components of what it leaves
    unexplained. Loadings are fitted by least squares, at grid points drawn from `distribution`.
    """
    steady, size = economy.steady, small_change(economy, name)
    base, steady_lagged = _stacked(steady.continuation), _stacked(steady.lagged)
    today = BasisShock(1.0, 0 * base)
    quantiles = (np.arange(_SAMPLED_POINTS) + 0.5) / _SAMPLED_POINTS
    points = pick(distribution.ravel().clip(min=0), quantiles)
    backward = list(economy.block.backward)
    rows = [backward.index(marginal) for marginal in economy.preferences.marginal_names.values()]

    def demeaned(value: Floats) -> Floats:
        by_state = economy.by_state(value)
        return (by_state - economy.state_shares @ by_state).ravel()[points]

    _, utility_scale = economy.scales(steady)
    value_spread = max(float(demeaned(base[-1]).std()), 1e-3 * utility_scale)

    def summary(change: Floats) -> Floats:
        """Return a vector by which changes in continuation values are compared, at `points`.

        It has the relative change in each asset's expected marginal value, which moves choices, and
        then, with a weight of 0.3, the change in how E V* (the last row) differs across income
        states, relative to its usual spread, which moves the surprises that households learn from.
        """
        relative = (change[rows] / base[rows]).reshape(len(rows), -1)[:, points]
        return np.r_[relative.ravel(), 0.3 * demeaned(change[-1]) / value_spread]

    # This is the derivative of what the previous period expects: news from one date ahead.
    change = (_stacked(today.period(economy, name, size, True).lagged) - steady_lagged) / size
    if not (foresight and size * np.abs(summary(change)).max() > 1e-13):
        return [today], np.ones((1, 1))

    bands, summaries, strongest = np.zeros((len(_BAND_EDGES) - 1, *base.shape)), [], 0.0
    for distance in range(1, _MAX_DISTANCE + 1):
        bands[np.searchsorted(_BAND_EDGES, distance, "right") - 1] += change
        summaries.append(summary(change))
        norm = float(np.linalg.norm(summaries[-1]))
        strongest = max(strongest, norm)
        if norm < _NEGLIGIBLE_NEWS * strongest:
            break
        # With a common β, a common rise in value is no news, and would only swamp the rest.
        change[-1] -= np.vdot(distribution, change[-1]) * (np.ptp(steady.beta) < 1e-6)
        # One more backward step, on a small multiple of the change, gives news one date further
        # off.
        largest = max(np.abs(change[rows] / base[rows]).max(), np.abs(summaries[-1]).max())
        size = DERIVATIVE_STEP / largest
        earlier = economy.solve_period(_moved_continuation(economy, size * change), {}, True)
        change = (_stacked(earlier.lagged) - steady_lagged) / size

    by_band = np.array([summary(band) for band in bands])
    permanent = by_band.sum(axis=0)
    residual = by_band - np.outer(by_band @ permanent, permanent) / (permanent @ permanent)
    components, singular_values, _ = np.linalg.svd(residual, full_matrices=False)
    unexplained = np.sqrt(np.cumsum(singular_values[::-1] ** 2)[::-1]) / np.linalg.norm(by_band)
    count = min((unexplained > _UNEXPLAINED).sum(), _MAX_COMPONENTS)
    # Each row combines the bands into one basis shock, and `ahead` is by (distance - 1, row).
    band_weights = np.vstack([np.ones(len(by_band)), components.T[:count]])
    ahead = np.linalg.lstsq((band_weights @ by_band).T, np.array(summaries).T, rcond=None)[0].T
    # The permanent shock includes today's change, so that it measures a column's sum directly. News
    # of a later date must then take that change out again, by the opposite loading on `today`.
    at_once = np.eye(1, len(band_weights) + 1)
    loadings = np.vstack([at_once, np.column_stack([-ahead[:, 0], ahead])])
    continuations = np.tensordot(band_weights, bands, 1)
    return [today, *(BasisShock(float(k == 0), x) for k, x in enumerate(continuations))], loadings


def _stacked(continuation: Continuation) -> Floats:
    """Return the expected marginal values, and last the expected value, as one array."""
    return np.array([*continuation.marginals.values(), continuation.value])


def _moved_continuation(economy: Economy, change: Floats) -> Continuation:
    """Return the steady state's continuation values plus `change`, which is stacked."""
    steady = economy.steady.continuation
    *marginals, value = _stacked(steady) + change
    return Continuation(dict(zip(steady.marginals, marginals, strict=True)), value)


def _repeated(period_at: Callable[[float], Period], dates: int, size: float) -> list[Period]:
    return [period_at(size)] * dates


def _household_shares(basis: list[BasisShock], loadings: Floats, sizes: Floats) -> Floats:
    """Return the share of the households that simulates each basis shock in the long run.

    As in Neyman allocation, it is in proportion to the noise that the shock adds: the norm of its
    `loadings`, by (distance, shock), over the size at which it is simulated. That is taken both for
    single dates' news and, cumulated, for a lasting shock, relative to the noisiest, and the larger
    counts. Shocks that move today's input all get the largest share, since their errors partly
    cancel if they use the same households.
    """
    noises = [np.linalg.norm(x, axis=0) / sizes for x in (loadings, loadings.cumsum(0))]
    shares = np.max([noise / noise.max() for noise in noises], axis=0).clip(_MIN_SHARE, _MAX_SHARE)
    return np.where([shock.today for shock in basis], _MAX_SHARE, shares)


@functools.lru_cache(maxsize=32)
def _smoother(length: int) -> Floats:
    """Return the matrix that maps a short and a long run, end to end, to one cumulative response.

    Both runs measure that response, over SHORT_RUN and `length` dates. The unknowns are its
    increments, over 1.5 times `length`. The first `_UNSMOOTHED` are the short run's, and the last
    two are zero, so that the response levels off. The others minimise the sum of squares of:

    - the short run's errors in its remaining increments, weighted by `_SHORT_WEIGHT`;
    - the long run's errors after the short run's end, quasi-differenced since they persist;
    - the increments' second differences times (date / 3)², which smooths over about a third of the
      time since the shock, with extra weight early on to match the short run's.

    The data are columns of an identity matrix, so the solution is the linear map itself.
    """
    count = length * 3 // 2
    dates, increments = np.arange(count), np.eye(count)
    short, long = np.split(np.eye(SHORT_RUN + length), [SHORT_RUN])
    short_increments = np.diff(short, axis=0, prepend=0)

    def quasi_difference(rows: Floats) -> Floats:
        return rows[SHORT_RUN:] - _NOISE_PERSISTENCE * rows[SHORT_RUN - 1 : -1]

    weight = (_SHORT_WEIGHT * (SHORT_RUN / dates.clip(min=SHORT_RUN)) ** 2).clip(min=1)[:, None]
    penalty = (weight * (dates[:, None] / 3) ** 2)[1:-1] * np.diff(increments, 2, axis=0)
    penalty = penalty[_UNSMOOTHED - 1 :]
    levels = increments.cumsum(axis=0)[:length]
    design = np.vstack(
        [_SHORT_WEIGHT * increments[_UNSMOOTHED:SHORT_RUN], quasi_difference(levels), penalty]
    )
    no_curvature = np.zeros((len(penalty), SHORT_RUN + length))
    data = np.vstack(
        [_SHORT_WEIGHT * short_increments[_UNSMOOTHED:], quasi_difference(long), no_curvature]
    )
    data -= design[:, :_UNSMOOTHED] @ short_increments[:_UNSMOOTHED]
    fitted = np.linalg.lstsq(design[:, _UNSMOOTHED:-2], data, rcond=None)[0]
    return np.vstack([short_increments[:_UNSMOOTHED], fitted]).cumsum(axis=0)


def equivalent_multiple(economy: Economy, name: str, other: str) -> float | None:
    """Return the change in the input `other` that households cannot tell from a unit of `name`.

    There is one if the two inputs move the same arrays that households face, with derivatives in
    one common proportion, which is estimated from the first array. Otherwise this returns None.
    """
    slopes, other_slopes = _input_slopes(economy, name), _input_slopes(economy, other)
    if not slopes or slopes.keys() != other_slopes.keys():
        return None
    first = next(iter(slopes))
    reference = other_slopes[first]
    multiple = float(np.vdot(slopes[first], reference) / np.vdot(reference, reference))
    proportional = all(
        np.abs(slope - multiple * other_slopes[key]).max()
        <= _PROPORTION_TOLERANCE * np.abs(slope).max()
        for key, slope in slopes.items()
    )
    return multiple if proportional else None


def _input_slopes(economy: Economy, name: str) -> dict[str, Floats]:
    """Return the non-zero derivatives, in the input `name`, of all that households face.

    They face the arguments of the backward step, the hetoutputs and the utility (by default, the
    parameters of the cost of hours), the transition matrices and the grids. The derivatives are
    central differences through the hetinputs. The result is empty if something that moves is not
    numeric.
    """
    block = economy.block
    faced = {*block.backward_fun.inputs, *block.exogenous, *(f"{x}_grid" for x in economy.assets)}
    faced |= set(block.hetoutputs.inputs if block.hetoutputs else ())
    faced |= set(economy.preferences.utility_inputs)
    step = small_change(economy, name)
    up, down = (economy.shocked({name: x}) for x in (step, -step))
    try:
        slopes = {
            key: (as_dense(up[key]) - as_dense(down[key])) / (2 * step)
            for key in sorted(faced & up.keys())
            if up[key] is not down[key]
        }
    except (TypeError, ValueError):
        return {}
    return {key: slope for key, slope in slopes.items() if slope.any()}
