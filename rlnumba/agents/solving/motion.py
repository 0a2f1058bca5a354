"""How households move over (income state, assets), and what follows: values and a distribution.

A small economy is factorised. A factorisation grows with the cube of the number of states, so a
larger one is iterated on, in steps that cost what a step of the policy's does.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gcrotmk, splu

from ...model.checks import Floats
from ...model.errors import ConvergenceError
from ...runtime.memory import require_memory

FACTORISED = 12_000  # the most states × points that are factorised,
_COUPLED = 200_000  # and the most states² × points
_SHIFT = 1 + 1e-10  # makes the stationary system regular
_SMOOTHING = 20  # periods that follow each correction on the coarse grid
_DIRECTIONS, _KEPT, _CYCLES = 20, 10, 300  # of the Krylov method
_ADVICE = "Lower rational.points"


class Motion:
    """The Markov chain over (income state, asset point) that a savings policy implies.

    Households save, which a `lottery` splits between the two nearest points of `assets`, and then
    draw a state by `transition`. Arrays over the chain have the `shape` ``(states, points)``.
    Linear systems are factorised if there are at most `max_factorised` points, and otherwise solved
    by iteration.
    """

    def __init__(self, assets: Floats, savings: Floats, transition: Floats) -> None:
        """Build the chain for `savings`, ``(states, points)``, chosen at each point of `assets`.

        The chain is over (income state, asset point). `_lottery` gives the sparse matrix that
        splits each choice between the two nearest points, and `transition` then draws the next
        state. Values and distributions solve linear systems in it. A sparse factorisation of those
        is affordable up to `FACTORISED` states × points and `_COUPLED` states² × points.
        `max_factorised` is the number of points that this allows, but at least 2.
        """
        self.assets = assets
        self.transition = transition
        self.shape = savings.shape
        self.lottery = _lottery(assets, savings)
        states = len(transition)
        self.max_factorised = max(min(FACTORISED // states, _COUPLED // states**2), 2)

    def values(self, flow: Floats, beta: float) -> Floats:
        """Return the expected discounted sum of `flow`, ``(states, points)``, from each state and
        point.

        It solves V = flow + β P V, where P is the chain's transition matrix. A small grid is solved
        by sparse factorisation. A larger one sums the series of terms (βP)^k flow, where
        `_expected` applies P, and tests for convergence every ten terms. Once P barely changes a
        term, the rest is a geometric series in β. The error of that is about the change divided by
        (1 - β)², and must be below 1e-13 of the sum plus a typical flow, which guards against sums
        near zero.
        """
        if len(self.assets) <= self.max_factorised:
            system = sparse.identity(flow.size) - beta * self._matrix(self.lottery)
            return _solver(system, len(flow))(flow)
        total = flow.copy()
        term = flow
        typical_flow = np.median(np.abs(flow))
        while True:
            for _ in range(10):
                last, term = term, beta * self._expected(term)
                total += term
            # Once the terms only shrink by beta, the rest is a geometric series. Each point is
            # judged on its own, as those without income can dwarf the others.
            error_bound = np.abs(term - beta * last) / (1 - beta) ** 2
            if not (error_bound > 1e-13 * (np.abs(total) + typical_flow)).any():
                return total + term * beta / (1 - beta)

    def distribution(self, shares: Floats) -> Floats:
        """Return the stationary distribution, ``(states, points)``, with the states' long-run
        `shares`.

        The search starts with everyone at the borrowing limit. On a small grid, inverse iteration
        solves (s I - P′) x = mass four times, where P is the chain's transition matrix and s is
        `_SHIFT`, just above its eigenvalue 1. A larger grid uses a Krylov method. Last, each
        state's mass is rescaled to its share if it has drifted.
        """
        mass = np.zeros(self.shape)
        mass[:, 0] = shares
        if len(self.assets) <= self.max_factorised:
            # Inverse iteration needs a few solves even where forward iteration would need millions.
            system = _SHIFT * sparse.identity(mass.size) - self._matrix(self.lottery).T
            solver = _solver(system, len(mass))
            for _ in range(4):
                mass = np.abs(solver(mass))
                mass /= mass.sum()
        else:
            mass = self._iterated_distribution(mass).clip(min=0)
        # Rounding moves mass between types that never mix.
        state_mass = mass.sum(axis=1)
        if np.abs(state_mass - shares).max() > 1e-12:
            mass *= np.divide(
                shares, state_mass, out=np.zeros(len(state_mass)), where=state_mass > 0
            )[:, None]
        return mass

    def _expected(self, values: Floats) -> Floats:
        """Return tomorrow's expected `values`, ``(states, points)``, from each state and point
        today.
        """
        return (self.lottery @ (self.transition @ values).ravel()).reshape(self.shape)

    def _matrix(self, lottery: Any) -> Any:
        """Return the sparse transition matrix of saving by `lottery` and then drawing an income
        state.
        """
        points = lottery.shape[0] // len(self.transition)
        return lottery @ sparse.kron(self.transition, sparse.identity(points), "csr")

    def _iterated_distribution(self, start: Floats) -> Floats:
        """Return the stationary distribution, ``(states, points)``, with the states' shares in
        `start`.

        With P the chain's transition matrix, the change x that makes `start` stationary solves (I -
        P′) x = P′ start - start. The Krylov method GCROT(m, k) solves that, keeping about 2m + 2k +
        20 vectors. Wealth drifts slowly, so it needs a preconditioner: an exact solve on a coarse
        grid of as many points as can be factorised, followed by ordinary periods. `interpolate`
        takes values from the coarse grid to the fine one, and `average` takes them back; their
        transposes move mass the other way. `_SHIFT`, just above 1, keeps the coarse system regular.
        Failure, or more than a trace of negative mass, raises `ConvergenceError`.
        """
        states, points = self.shape
        size = 8 * (2 * _DIRECTIONS + 2 * _KEPT + 20) * start.size
        require_memory(size, f"the distribution of {states} states at {points:,} points", _ADVICE)
        # The coarse grid is even in the fine grid's indices, so `_lottery` gives the weights of
        # linear interpolation. `system` is about I - P on the coarse grid.
        nodes = np.linspace(0, points - 1, self.max_factorised)
        interpolate = _lottery(nodes, np.tile(np.arange(points), (states, 1)))
        average = sparse.diags(1 / np.ravel(interpolate.sum(axis=0))) @ interpolate.T
        system = _SHIFT * average @ interpolate - self._matrix(average @ self.lottery @ interpolate)
        solve_coarse = _solver(system.T, states)
        saving = self.lottery.T.tocsr()

        def forward(mass: Floats) -> Floats:
            """Return a flat distribution one period later: after saving, and then a new state."""
            return (self.transition.T @ (saving @ mass).reshape(self.shape)).ravel()

        def balanced(change: Floats) -> Floats:
            """Return a flat `change` in mass as ``(states, points)``, with each state's total made
            zero.

            The states' shares are fixed, and the system is singular along them. Any excess is taken
            from the first asset point.
            """
            table = change.reshape(states, -1).copy()
            table[:, 0] -= table.sum(axis=1)
            return table

        def precondition(gap: Floats) -> Floats:
            """Return an approximate solution x of (I - P′) x = `gap`, a flat change in the
            distribution.

            P′ is one period's motion, `forward`. The gap is moved to a coarse asset grid (by
            ``interpolate.T``), solved for exactly there, and spread back (by ``average.T``), which
            captures the slow drift of wealth. Then `_SMOOTHING` steps of x = gap + P′x mend the
            fine detail. `balanced` removes any change in an income state's total mass, along which
            the system is singular.
            """
            gap = balanced(gap).ravel()
            change = average.T @ solve_coarse(balanced(interpolate.T @ gap)).ravel()
            for _ in range(_SMOOTHING):
                change = gap + forward(change)
            return balanced(change).ravel()

        square = (start.size, start.size)
        mass = start.ravel()
        change, failed = gcrotmk(
            LinearOperator(square, lambda x: x - forward(x), dtype=float),
            forward(mass) - mass,
            M=LinearOperator(square, precondition, dtype=float),
            rtol=0,
            atol=1e-13 * np.linalg.norm(mass),
            m=_DIRECTIONS,
            k=_KEPT,
            maxiter=_CYCLES,
        )
        mass = mass + change
        if failed or mass.clip(max=0).sum() < -1e-6:
            raise ConvergenceError(
                "the stationary distribution did not settle; household.beta * (1 + "
                "household.interest_rate) may be too near 1"
            )
        return mass.reshape(self.shape)


def _lottery(assets: Floats, savings: Floats) -> Any:
    """Return the sparse matrix that splits each of `savings` between the two nearest points of
    `assets`.

    `savings` is ``(states, n)``, and the matrix is ``(states * n, states * points)``, both by state
    first. Each row sums to 1, stays within its income state, and preserves mean savings (Young's
    lottery). Savings above the last point go to it.
    """
    states, points = len(savings), len(assets)
    savings = np.minimum(savings, assets[-1])
    below = np.clip(np.searchsorted(assets, savings, "right") - 1, 0, points - 2)
    share = ((savings - assets[below]) / np.diff(assets)[below]).ravel()
    rows = np.arange(savings.size)
    columns = (below + points * np.arange(states)[:, None]).ravel()
    return sparse.csr_matrix(
        (np.r_[1 - share, share], (np.r_[rows, rows], np.r_[columns, columns + 1])),
        shape=(savings.size, states * points),
    )


def _solver(system: Any, states: int) -> Callable[[Floats], Floats]:
    """Factorise a sparse `system` over (state, asset point), and return a function that solves it.

    The system is ordered by state first, and the function takes and returns ``(states, points)``
    arrays. Ordered by assets first it is nearly banded, since savings are near assets, so it is
    permuted to that order and the factorisation is told to keep it.
    """
    order = np.arange(system.shape[0]).reshape(states, -1).T.ravel()
    factors = splu(sparse.csr_matrix(system)[order][:, order].tocsc(), permc_spec="NATURAL")
    return lambda right: factors.solve(right.T.ravel()).reshape(-1, states).T.copy()
