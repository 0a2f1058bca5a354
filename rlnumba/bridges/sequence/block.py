"""The block that `sequence_block` returns."""

import contextlib
import copy
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sequence_jacobian import ImpulseDict, JacobianDict, SteadyStateDict
from sequence_jacobian.blocks.block import Block

from ...model.config import Config
from ...model.errors import InputError, note, unknown
from ...progress.tasks import showing, track
from ...runtime.scope import running
from . import answers, doubts, views
from .check import bare_check
from .dynasties import Design
from .economy import Economy, Household
from .smoothing import SHORT
from .stages import as_het_block, by_stage
from .views import RATIONAL, VIEW
from .wedges import Economies, Wedges


class Options(NamedTuple):
    asset: str | None
    utility: Callable[..., Any] | None
    design: Design
    others: Mapping[str, Config]  # the learners that fit equally well
    foresight: bool
    reuse: bool
    threads: int | None
    progress: bool | None


class _Memory:
    """All that a block has solved and simulated. Its renamed copies share it."""

    def __init__(self, household: Any, options: Options) -> None:
        self.economies = Economies(Household(household, options.asset, options.utility))
        self.wedges: dict[str | None, Wedges] = {}  # by learner
        self.issued: set[bytes] = set()  # the Jacobians given out under no view

    def __deepcopy__(self, memo: Any) -> "_Memory":
        return self


class LearningBlock(Block):
    """Learners in place of a block's households. See `rlnumba.sequence_block`."""

    def __init__(self, household: Any, options: Options) -> None:
        super().__init__()
        self._own, self._options, plain = household, options, as_het_block(household)
        if options.asset not in (None, *plain.policy):
            raise unknown("asset", options.asset, plain.policy)
        self.name, self.M, self.internals = household.name, household.M, plain.internals
        self.inputs, self.outputs = household.inputs, household.outputs
        for method in ("steady_state", "jacobian", "impulse_linear", "impulse_nonlinear"):
            setattr(self, f"{method}_options", getattr(household, f"{method}_options"))
        self._memory = _Memory(plain, options)

    def __repr__(self) -> str:
        design = self._options.design
        return (
            f"<LearningBlock {self.name!r}: {design.agents:,} households, rate "
            f"{design.config.learning.rate:g}, foresight={self._options.foresight}>"
        )

    def add_hetinputs(self, functions: Any) -> "LearningBlock":
        return self._changed("add_hetinputs", functions)

    def remove_hetinputs(self, names: Any) -> "LearningBlock":
        return self._changed("remove_hetinputs", names)

    def add_hetoutputs(self, functions: Any) -> "LearningBlock":
        return self._changed("add_hetoutputs", functions)

    def remove_hetoutputs(self, names: Any) -> "LearningBlock":
        return self._changed("remove_hetoutputs", names)

    def _changed(self, method: str, argument: Any) -> "LearningBlock":
        if self.M.map:
            raise InputError("change hetinputs and hetoutputs before remap, which that would undo")
        own = self._named()
        every = getattr(getattr(own, "hetoutputs", None), "functions", None)
        if method == "remove_hetoutputs" and every and all(name in argument for name in every):
            # The library fails to remove the last of them.
            return LearningBlock(
                own.process_hetinputs_hetoutputs(own.hetinputs, None), self._options
            )
        return LearningBlock(getattr(own, method)(argument), self._options)

    def standard_error(self, compute: Callable[[], Any]) -> Any:
        """The simulation's standard error in whatever `compute` works out from this block.

        `compute` takes no arguments, and returns numbers, arrays or the library's dicts, alone or
        in tuples and dicts. It is called once for each group of households, with that group left
        out (a jackknife), on simulations already made. The noise of every learning block that it
        uses is covered. What it takes from outside, such as a steady state, is held fixed.
        """
        with self._working():
            return views.jackknife(compute, self._wedges.simulates)

    def across_learners(self, compute: Callable[[], Any]) -> dict[str, Any]:
        """What `compute` returns under each learner that matches the paper's MPCs equally well.

        Their networks and rates replace the block's own. `compute` takes no arguments. Solve the
        steady state inside it, so that each learner is calibrated to the same targets.
        """
        with self._working():
            return views.under_each(self._options.others, compute)

    def check(self, calibration: Any, inputs: Any = None, T: int = 40) -> pd.DataFrame:
        """Test that simulated households who do not learn are the wrapped block's households.

        No control variate hides a difference. Each of `inputs`, by default every number that can
        be shocked, gets a shock that fades by a fifth each period.

        Returns
        -------
        A row for each input and output, and for the steady state: the `library`'s answer and the
        `simulated` one where they differ most, its `se`, that `gap` as a share of the library's
        peak, and whether it `agrees`. A note names the rows that do not.
        """
        economy = self._economy(self.M.inv @ SteadyStateDict(calibration))
        for name in [inputs] if isinstance(inputs, str) else inputs or ():
            if name not in self.inputs:
                raise unknown("input", name, self.inputs)
        names = inputs and self.M.inv @ ([inputs] if isinstance(inputs, str) else list(inputs))
        with self._working("check"):
            return bare_check(economy, self._options.design, names, T, self.M)

    def jacobian(
        self,
        ss: Any,
        inputs: Any,
        outputs: Any = None,
        T: Any = None,
        Js: Any = None,
        *rest: Any,
        **more: Any,
    ) -> Any:
        return super().jacobian(ss, inputs, outputs, T, self._usable(Js), *rest, **more)

    def partial_jacobians(
        self,
        ss: Any,
        inputs: Any = None,
        outputs: Any = None,
        T: Any = None,
        Js: Any = None,
        *rest: Any,
        **more: Any,
    ) -> Any:
        return super().partial_jacobians(ss, inputs, outputs, T, self._usable(Js), *rest, **more)

    def _usable(self, Js: Any) -> Any:
        """`Js`, less this block's entry if that belongs to another view."""
        Js = Js or {}
        if VIEW.get().audit is None or views.only_steering() or self.name not in Js:
            return Js
        rows = Js[self.name].nesteddict.values()
        marks = {views.digest(x) for row in rows for x in row.values() if np.any(x)}
        if marks and marks <= self._memory.issued:
            return {name: own for name, own in Js.items() if name != self.name}
        for mark in marks if self._wedges.simulates else ():
            views.vouch(mark, f"Js[{self.name!r}]")
        return Js

    @contextlib.contextmanager
    def _working(self, label: str = "") -> Iterator[None]:
        """With the block's threads, and its progress shown."""
        with running(self._options.threads), showing(self._options.progress, label):
            yield

    @property
    def _wedges(self) -> Wedges:
        learner, options, known = VIEW.get().learner, self._options, self._memory.wedges
        if learner not in known:
            design = options.design
            if learner == RATIONAL:
                frozen = design.config.replace({"learning.rate": 0})
                design = design._replace(config=frozen, control_variate=True)
            elif learner is not None:
                design = design._replace(config=options.others[learner])
            for name in known.keys() - {None}:
                known[name].rest()
            known[learner] = Wedges(
                self._memory.economies, design, options.foresight, options.reuse
            )
        return known[learner]

    def _named(self) -> Any:
        """The wrapped block, under our name."""
        own = copy.copy(self._own)
        own.name = self.name
        return own

    def _economy(self, ss: Any, options: Any = None) -> Economy:
        inner = ss.internals.get(self.name, {})
        known = inner | ss.toplevel  # Transition matrices are internal.
        if missing := [self.M @ name for name in self.M.inv @ self.inputs if name not in known]:
            raise InputError(f"the block {self.name!r} needs the inputs {missing}")
        inputs = {name: known[name] for name in self.M.inv @ self.inputs}
        if options is not None:
            return self._memory.economies(inputs, options)
        solved = inner.get("solved", {})
        economy = self._memory.economies(inputs, solved.get("options", self.steady_state_options))
        before = [inner.get(f"anchor_{x}", inner.get(x, economy.values[x])) for x in economy.assets]
        if not all(
            np.shape(own) == economy.mass.shape and np.allclose(own, economy.values[x], 1e-4, 1e-4)
            for x, own in zip(economy.assets, before, strict=True)
        ):
            note(
                f"the inputs of {self.name!r} have changed since this steady state was solved. "
                "The block answers for the steady state of the new ones"
            )
        learner = VIEW.get().learner
        if learner and solved.get("learner") != learner and self._wedges.simulates:
            note(
                "across_learners was given a steady state that was solved outside compute, so "
                "the other learners are not calibrated to its targets"
            )
        return economy

    def _rational(self, ss: Any) -> Any:
        """`ss`, with rational households' internals if it has learners'."""
        if "solved" not in ss.internals.get(self.name, {}):
            return ss
        economy = self._economy(ss)
        return ss | self._named()._steady_state(SteadyStateDict(economy.inputs), **economy.options)

    def _steady_state(self, calibration: Any, **options: Any) -> Any:
        wedges = self._wedges
        if not wedges.simulates:
            views.answered(False)
            return self._named()._steady_state(calibration, **options)
        with self._working("steady state"):
            economy = self._economy(calibration, options)
            found = answers.steady_state(wedges, economy)
        doubts.judge_steady_state(wedges, self.name, economy, found.wedge)
        inner = economy.ss.internals[economy.block.name] | found.internals
        inner |= {"se": {self.M @ o.upper(): x for o, x in found.errors.items()}}
        totals = {o.upper(): x for o, x in found.totals.items()}
        solved = {"options": options, "learner": VIEW.get().learner, "totals": totals}
        inner |= {"ladder_end": float(found.wedge[-1]), "solved": solved}
        top = economy.ss.toplevel | totals
        if not hasattr(self._own, "internals"):  # A StageBlock returns all its inputs.
            top = economy.inputs | top
        return SteadyStateDict(top, {self.name: by_stage(self._own, economy.block, inner)})

    def _jacobian(self, ss: Any, inputs: Any, outputs: Any, T: int, **options: Any) -> Any:
        if T is None:
            raise InputError("a household's Jacobian needs the horizon T")
        wedges = self._wedges
        if wedges.simulates:
            economy = self._economy(ss)
            own = economy.jacobian(inputs, outputs, T, options)
        else:
            views.answered(False)
            own = self._named()._jacobian(self._rational(ss), inputs, outputs, T, **options)
        matrices = {
            o: {n: answers.rational_jacobian(wedges, own[o][n]) for n in inputs} for o in outputs
        }
        if wedges.simulates:
            with self._working():
                # Inputs may share a simulation, and the first is the one that is run.
                for name in track(sorted(economy.inputs.keys() & set(inputs)), "Jacobian"):
                    self._add_wedge(matrices, economy, name, T)
        if VIEW.get().audit is None:
            self._memory.issued |= {
                views.digest(x) for row in matrices.values() for x in row.values()
            }
        return JacobianDict(matrices, name=self.name, T=T)

    def _add_wedge(self, matrices: Any, economy: Economy, name: str, horizon: int) -> None:
        """To each output's Jacobian in one input, with a note if that is noisy."""
        wedges = self._wedges
        found = answers.derivatives(wedges, economy, name, horizon)
        if found is None:
            return
        for output, row in matrices.items():
            column = economy.block.M_outputs.inv @ output
            n = economy.columns.index(column)
            row[name] = matrix = row[name] + found.matrices[n]
            what = f"Jacobian of {self.M @ output} in {self.M @ name} in {self.name!r}"
            if column in (*economy.assets, economy.preferences.consumption):
                doubts.judge_response(wedges, what, matrix, found.first[..., n])
            if column in economy.assets and horizon > 2 * SHORT:
                doubts.judge_sum(wedges, what, matrix[:, horizon // 2], found.total[:, n])

    def _impulse_linear(self, ss: Any, inputs: Any, outputs: Any, Js: Any, **options: Any) -> Any:
        given, names, horizon = self._usable(Js).get(self.name), list(inputs.keys()), inputs.T
        if (
            given is not None
            and self.M @ outputs <= given.outputs
            and all(self.M @ n in given.inputs for n in names)
        ):
            rows = (self.M.inv @ given)[outputs, names].nesteddict
            if all(len(x) >= horizon for row in rows.values() for x in row.values()):
                cut = {
                    o: {n: x[:horizon, :horizon] for n, x in row.items()} for o, row in rows.items()
                }
                return ImpulseDict(JacobianDict(cut, outputs, names).apply(inputs))
        return ImpulseDict(self._jacobian(ss, names, outputs, horizon, **options).apply(inputs))

    def _impulse_nonlinear(
        self, ss: Any, inputs: Any, outputs: Any, internals: Any, ss_initial: Any, **options: Any
    ) -> Any:
        wedges = self._wedges
        if wedges.foresight and not wedges.simulates:
            views.answered(False)
            start = ss_initial and self._rational(ss_initial)
            rest = (internals, start) if hasattr(self._own, "internals") else (start,)
            return self._named()._impulse_nonlinear(
                self._rational(ss), inputs, outputs, *rest, **options
            )
        economy, origin = self._economy(ss), ss_initial and self._economy(ss_initial)
        if origin and origin.mass.shape != economy.mass.shape:
            raise InputError("ss_initial must have grids of the same sizes as the steady state")
        changes = {n: np.asarray(path, float) for n, path in inputs.items() if n in economy.inputs}
        with self._working("path"):
            found = answers.motion(
                wedges,
                economy,
                changes or {min(economy.inputs): np.zeros(inputs.T)},
                None if origin is economy else origin,
                list(internals),
            )
        if found.wedge is not None:
            spent = economy.preferences.consumption  # not assets, which a market may hold still
            what = f"nonlinear response of {self.M @ spent.upper()} in {self.name!r}"
            noise = found.wedge[..., economy.columns.index(spent)]
            doubts.judge_response(wedges, what, found.totals[spent], noise)
        paths = {o: found.totals[economy.block.M_outputs.inv @ o] for o in outputs}
        # As in the library, deviations are from what `ss` says, even if the user has changed it.
        for o, total in ss.internals.get(self.name, {}).get("solved", {}).get("totals", {}).items():
            if o in paths and o in ss:
                paths[o] = paths[o] + (total - ss[o])
        return ImpulseDict(paths, {self.name: found.internals}, inputs.T)
