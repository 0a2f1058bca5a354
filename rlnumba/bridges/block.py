"""The block that `sequence_block` returns: the wrapped block's answers, plus learning's wedge."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from sequence_jacobian import ImpulseDict, JacobianDict, SteadyStateDict
from sequence_jacobian.blocks.block import Block

from ..kernels.dynasties import SAVINGS, STATE
from ..model.checks import Floats
from ..model.errors import InputError, note
from ..runtime.scope import running
from .columns import delayed, smoothed
from .dynasties import GROUPS, Design
from .het_block import Day, Economy, check_structure
from .wedges import Wedges, probe

NOISY = 0.2  # A standard error above this share of a response's peak draws a note.


class LearningBlock(Block):
    """Anchored learners in place of a ``HetBlock``'s households. See `rlnumba.sequence_block`."""

    def __init__(
        self, household: Any, design: Design, foresight: bool, reuse: bool, run: tuple[Any, bool]
    ) -> None:
        check_structure(household)
        super().__init__()
        self.name, self.M, self.internals = household.name, household.M, household.internals
        self.inputs, self.outputs = household.inputs, household.outputs
        for method in ("steady_state", "jacobian", "impulse_linear", "impulse_nonlinear"):
            setattr(self, f"{method}_options", getattr(household, f"{method}_options"))
        self._wedges, self._run = Wedges(household, design, foresight, reuse), run

    def __repr__(self) -> str:
        wedges = self._wedges
        return (
            f"<LearningBlock {self.name!r}: {wedges.design.agents:,} households, rate "
            f"{wedges.design.config.learning.rate:g}, foresight={wedges.foresight}>"
        )

    def add_hetinputs(self, functions: Any) -> "LearningBlock":
        return self._around(self._wedges.block.add_hetinputs(functions))

    def add_hetoutputs(self, functions: Any) -> "LearningBlock":
        return self._around(self._wedges.block.add_hetoutputs(functions))

    def _around(self, household: Any) -> "LearningBlock":
        if self.M.map:
            raise InputError("add hetinputs and hetoutputs before remap, which they would undo")
        wedges, household.name = self._wedges, self.name
        return LearningBlock(household, wedges.design, wedges.foresight, wedges.reuse, self._run)

    def standard_error(self, compute: Callable[[], Any]) -> Any:
        """The simulation's standard error in whatever `compute` works out from this block.

        `compute` takes no arguments, and returns a number, an array, or one of the library's
        dicts of them. It is called once for each group of households, with that group left out (a
        jackknife), on simulations already made. So it must not be handed this block's Jacobians
        through ``Js=``. Copies made by ``remap`` and ``rename`` are covered too.
        """
        compute()
        draws = []
        try:
            for self._wedges.left_out in range(GROUPS):
                draws.append(compute())
        finally:
            self._wedges.left_out = None
        return _spread(draws)

    @property
    def _simulates(self) -> bool:
        design = self._wedges.design
        return design.config.learning.rate != 0 or not design.control_variate

    @property
    def _share(self) -> float:
        """How much of the wrapped block's answer goes into ours."""
        return float(self._wedges.design.control_variate)

    def _economy(self, ss: Any, **options: Any) -> Economy:
        known = ss.internals.get(self.name, {}) | ss.toplevel  # Transition matrices are internal.
        inputs = SteadyStateDict({name: known[name] for name in self.M.inv @ self.inputs})
        return self._wedges.economy(inputs, **options)

    def _steady_state(self, calibration: Any, **options: Any) -> Any:
        wedges, economy = self._wedges, self._economy(calibration, **options)
        top, inner = dict(economy.ss.toplevel), dict(economy.ss.internals[wedges.block.name])
        if self._simulates:
            with running(*self._run):
                wedge, places = dict(wedges.steady(economy)), wedges.population(economy).places
            if self._share:
                interest = (economy.day.gross - 1) * wedge[economy.asset.upper()]
                wedge["C"] = interest + _earnings(wedge, economy.day.pay)
            outputs = list(self.M.inv @ self.outputs)
            top |= {o: self._share * top[o] + float(wedges.mean(wedge[o])) for o in outputs}
            # Learners share no policy, so the rational ones must not pass for theirs.
            for name in (economy.marginal, *(wedges.block.M_outputs.inv @ outputs)):
                inner[f"anchor_{name}"] = inner.pop(name)
            inner["se"] = {self.M @ o: float(wedges.error(wedge[o])) for o in outputs}
            inner |= _distributions(economy, places)
        return SteadyStateDict(top, {self.name: inner})

    def _jacobian(self, ss: Any, inputs: Any, outputs: Any, T: int, **options: Any) -> Any:
        if T is None:
            raise InputError("a household's Jacobian needs the horizon T")
        wedges, economy = self._wedges, self._economy(ss)
        rational = _rational_jacobian(wedges, economy, tuple(inputs), tuple(outputs), T, options)
        matrices: dict[str, dict[str, Floats]] = {o: {} for o in outputs}
        for name in inputs:
            felt = self._simulates and name in self.M.inv @ self.inputs
            wedge = self._wedge_matrices(economy, name, outputs, T) if felt else {}
            for o in outputs:
                usual = rational[o][name] if wedges.foresight else delayed(rational[o][name][:, 0])
                matrices[o][name] = self._share * usual + wedge.get(o, 0.0)
            if wedge:
                columns = wedges.columns(economy, name, T)
                for o in {economy.asset.upper(), "C"} & set(outputs):
                    what = f"Jacobian of {self.M @ o} in {self.M @ name}"
                    self._judge(what, matrices[o][name], smoothed(columns[o][:, 0].T).T)
        return JacobianDict(matrices, name=self.name, T=T)

    def _wedge_matrices(
        self, economy: Economy, name: str, outputs: Any, horizon: int
    ) -> dict[str, Floats]:
        wedges, asset = self._wedges, economy.asset.upper()
        with running(*self._run):
            columns = wedges.columns(economy, name, horizon)

        found = {o: wedges.matrix(columns[o]) for o in {asset, *outputs}}
        if self._share:  # The budget gives consumption, so that Walras's law holds exactly.
            steady, (_, interest, pay) = wedges.steady(economy), probe(economy, name)
            direct = wedges.mean(interest * steady[asset] + _earnings(steady, pay))
            carried = np.vstack([np.zeros(horizon), economy.day.gross * found[asset][:-1]])
            found["C"] = carried - found[asset] + direct * np.eye(horizon)
            if economy.has_labour:
                found["C"] += wedges.matrix(_earnings(columns, economy.day.pay))
        return found

    def _impulse_linear(self, ss: Any, inputs: Any, outputs: Any, Js: Any, **options: Any) -> Any:
        given, names = Js.get(self.name), list(inputs.keys())
        known = given is not None and self.M @ outputs <= given.outputs
        if known and all(self.M @ name in given.inputs for name in names):
            return ImpulseDict((self.M.inv @ given)[outputs, names].apply(inputs))
        return ImpulseDict(self._jacobian(ss, names, outputs, inputs.T, **options).apply(inputs))

    def _impulse_nonlinear(
        self, ss: Any, inputs: Any, outputs: Any, internals: Any, ss_initial: Any, **options: Any
    ) -> Any:
        wedges, economy, block = self._wedges, self._economy(ss), self._wedges.block
        if wedges.foresight and not self._simulates:
            start = None if ss_initial is None else self._economy(ss_initial).ss
            own = block._impulse_nonlinear(economy.ss, inputs, outputs, internals, start, **options)
            return ImpulseDict(own.toplevel, {self.name: own.internals[block.name]}, inputs.T)
        if internals or ss_initial is not None:
            raise InputError(
                f"the block {self.name!r} takes internals= and ss_initial= only with "
                "learning_rate=0 and foresight"
            )
        changes = {name: np.asarray(path, float) for name, path in inputs.items()}
        days = economy.days(changes, wedges.foresight)
        paths = {o: self._share * x for o, x in _aggregates(economy, days, outputs).items()}
        if self._simulates and any(x.any() for x in changes.values()):
            with running(*self._run):
                simulated = wedges.path(economy, changes, days)
            wedge = self._wedge_paths(economy, changes, days, simulated)
            paths = {o: paths[o] + wedge[o] for o in outputs}
            if "C" in outputs and all(
                np.array_equal(changes[n], simulated.changes[n]) for n in changes
            ):
                # Not assets, which a market may hold still however large the shock.
                self._judge(
                    f"nonlinear response of {self.M @ 'C'}", paths["C"], simulated.wedge["C"]
                )
        return ImpulseDict(paths, T=inputs.T)

    def _wedge_paths(
        self, economy: Economy, changes: dict[str, Floats], days: list[Day], simulated: Any
    ) -> dict[str, Floats]:
        wedges, asset = self._wedges, economy.asset.upper()
        wedge = {key: wedges.mean(by_group) for key, by_group in simulated.wedge.items()}
        for name, path in changes.items():
            if (further := path - simulated.changes[name]).any():
                for key, by_group in wedges.columns(economy, name, len(days)).items():
                    wedge[key] = wedge[key] + (wedges.matrix(by_group) @ further).T
        if self._share:
            steady = {key: wedges.mean(x) for key, x in wedges.steady(economy).items()}
            held = steady[asset] + np.r_[0, wedge[asset]]
            spent = np.array([day.gross for day in days]) * held[:-1] - held[1:]
            if economy.has_labour:
                spent += ([day.pay for day in days] * (steady["hours"] + wedge["hours"])).sum(1)
            usual = (economy.day.gross - 1) * steady[asset] + _earnings(steady, economy.day.pay)
            wedge["C"] = spent - usual
        return wedge

    def _judge(self, what: str, response: Floats, by_group: Floats) -> None:
        error, peak = self._wedges.error(by_group).max(), np.abs(response).max()
        if self._wedges.left_out is None and error > NOISY * peak > 0:
            note(
                f"the {what} in {self.name!r} is noisy: its standard error reaches "
                f"{error / peak:.0%} of its peak. Use more agents"
            )


def _earnings(wedge: Mapping[str, Any], pay: Floats) -> Any:
    return wedge["hours"] @ pay if "hours" in wedge else 0.0


def _rational_jacobian(
    wedges: Wedges, economy: Economy, inputs: Any, outputs: Any, horizon: int, options: Any
) -> Any:
    key = (inputs, outputs, horizon, *options.values())
    if key not in economy.jacobians:
        names = Block.make_ordered_set(list(outputs))
        economy.jacobians[key] = wedges.block._jacobian(
            economy.ss, inputs, names, horizon, **options
        )
    return economy.jacobians[key]


def _aggregates(economy: Economy, days: list[Day], outputs: Any) -> dict[str, Floats]:
    """Rational households' outputs along `days`, as deviations, by the library's forward pass."""
    block = economy.block
    names = {economy.asset, *(block.M_outputs.inv @ outputs)}
    paths = {name: np.array([day.values[name] for day in days]) for name in names}
    chains = [block.make_exog_law_of_motion(day.values) for day in days]
    block.forward_nonlinear(economy.values, paths, chains, False)
    totals = {o: paths["D"] * paths[block.M_outputs.inv @ o] for o in outputs}
    return {o: x.reshape(len(days), -1).sum(axis=1) - economy.ss[o] for o, x in totals.items()}


def _distributions(economy: Economy, places: Floats) -> dict[str, Floats]:
    """The simulated households on the block's grid, before and after the day's income is drawn."""
    grid, mass = economy.grid, np.zeros(economy.mass.shape)
    position = np.interp(places[:, SAVINGS], grid, range(len(grid)))
    below, states = position.astype(int).clip(max=len(grid) - 2), places[:, STATE].astype(int)
    np.add.at(mass, (states, below), (below + 1 - position) / len(places))
    np.add.at(mass, (states, below + 1), (position - below) / len(places))
    shape = economy.values["D"].shape
    return {"Dbeg": mass.reshape(shape), "D": (economy.day.transition.T @ mass).reshape(shape)}


def _spread(draws: list[Any]) -> Any:
    first = getattr(draws[0], "nesteddict", draws[0])
    if hasattr(first, "keys"):
        names = first.keys()
        return {name: _spread([draw[name] for draw in draws]) for name in names}
    return np.std(draws, axis=0) * (GROUPS - 1) ** 0.5
