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
    """Households save, which splits them between two points of `assets`, and then draw a state."""

    def __init__(self, assets: Floats, savings: Floats, transition: Floats) -> None:
        self.assets, self.transition, self.shape = assets, transition, savings.shape
        self.lottery = _lottery(assets, savings)
        states = len(transition)
        self.room = max(min(FACTORISED // states, _COUPLED // states**2), 2)  # points to factorise

    def values(self, flow: Floats, beta: float) -> Floats:
        """The expected sum of `flow`, discounted by `beta`, from each state and point."""
        if len(self.assets) <= self.room:
            system = sparse.identity(flow.size) - beta * self._matrix(self.lottery)
            return _solver(system, len(flow))(flow)
        total, term, usual = flow.copy(), flow, np.median(np.abs(flow))
        while True:
            for _ in range(10):
                last, term = term, beta * self._expected(term)
                total += term
            # Once the terms only shrink by beta, the rest is a geometric series. Each point is
            # judged on its own, as those without income can dwarf the others.
            doubt = np.abs(term - beta * last) / (1 - beta) ** 2
            if not (doubt > 1e-13 * (np.abs(total) + usual)).any():
                return total + term * beta / (1 - beta)

    def distribution(self, shares: Floats) -> Floats:
        """The mass that stays as it is, given the long-run `shares` of the states."""
        mass = np.zeros(self.shape)
        mass[:, 0] = shares
        if len(self.assets) <= self.room:
            # Inverse iteration needs a few solves even where forward iteration would need millions.
            system = _SHIFT * sparse.identity(mass.size) - self._matrix(self.lottery).T
            solver = _solver(system, len(mass))
            for _ in range(4):
                mass = np.abs(solver(mass))
                mass /= mass.sum()
        else:
            mass = self._settled(mass).clip(min=0)
        # Rounding moves mass between types that never mix.
        held = mass.sum(axis=1)
        if np.abs(held - shares).max() > 1e-12:
            mass *= np.divide(shares, held, out=np.zeros(len(held)), where=held > 0)[:, None]
        return mass

    def _expected(self, values: Floats) -> Floats:
        return (self.lottery @ (self.transition @ values).ravel()).reshape(self.shape)

    def _matrix(self, lottery: Any) -> Any:
        points = lottery.shape[0] // len(self.transition)
        return lottery @ sparse.kron(self.transition, sparse.identity(points), "csr")

    def _settled(self, start: Floats) -> Floats:
        """A Krylov method. A coarse grid supplies the slow drift of wealth, and steps the rest."""
        states, points = self.shape
        size = 8 * (2 * _DIRECTIONS + 2 * _KEPT + 20) * start.size
        require_memory(size, f"the distribution of {states} states at {points:,} points", _ADVICE)
        nodes = np.linspace(0, points - 1, self.room)
        spread = _lottery(nodes, np.tile(np.arange(points), (states, 1)))
        gather = sparse.diags(1 / np.ravel(spread.sum(axis=0))) @ spread.T
        system = _SHIFT * gather @ spread - self._matrix(gather @ self.lottery @ spread)
        coarse, saving = _solver(system.T, states), self.lottery.T.tocsr()

        def moved(mass: Floats) -> Floats:
            return (self.transition.T @ (saving @ mass).reshape(self.shape)).ravel()

        def balanced(change: Floats) -> Floats:
            """Without any change to a state's share, along which the system is singular."""
            table = change.reshape(states, -1).copy()
            table[:, 0] -= table.sum(axis=1)
            return table

        def roughly(gap: Floats) -> Floats:
            gap = balanced(gap).ravel()
            change = gather.T @ coarse(balanced(spread.T @ gap)).ravel()
            for _ in range(_SMOOTHING):
                change = gap + moved(change)
            return balanced(change).ravel()

        square, mass = (start.size, start.size), start.ravel()
        change, failed = gcrotmk(
            LinearOperator(square, lambda x: x - moved(x), dtype=float),
            moved(mass) - mass,
            M=LinearOperator(square, roughly, dtype=float),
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
    """The matrix that splits each of `savings`, ``(states, any)``, between two of `assets`."""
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
    """Solves a system over (state, assets). Ordered by assets first, it is nearly banded."""
    order = np.arange(system.shape[0]).reshape(states, -1).T.ravel()
    factors = splu(sparse.csr_matrix(system)[order][:, order].tocsc(), permc_spec="NATURAL")
    return lambda right: factors.solve(right.T.ravel()).reshape(-1, states).T.copy()
