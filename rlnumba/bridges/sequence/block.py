"""The block that `sequence_block` returns: sequence-jacobian's interface to the method's steps.

sequence-jacobian's public methods, such as ``jacobian``, translate remapped names by the bijection
``self.M``, and then call the method with a leading underscore, which each kind of block supplies.
"""

import contextlib
import copy
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sequence_jacobian import ImpulseDict, JacobianDict, SteadyStateDict
from sequence_jacobian.blocks.block import Block

from ...files.storing.atomic import PathLike
from ...model.errors import InputError, note, unknown
from ...progress.tasks import showing, track
from ...runtime.scope import running
from . import households, saving, solvers
from .calibration import hint_on_failure, trial_point
from .learning import diagnostics, jackknife, starting
from .learning.internals import published_internals
from .learning.jackknife import VARIANT, digest, record_answer, require_made_inside
from .learning.jacobian import SHORT_RUN
from .rational.economy import Economy
from .rational.model import as_het_block, with_stage_internals
from .rational.signatures import matches
from .simulations import Memory, Options, Simulations

__all__ = ["LearningBlock", "Options"]

solvers.watch_solvers(Block)


# sequence-jacobian's public methods, which a user's subclass of a block may have replaced.
_METHODS = ["steady_state", "jacobian", "partial_jacobians", "impulse_linear", "impulse_nonlinear"]
_METHODS += [f"solve_{name}" for name in _METHODS if name != "partial_jacobians"]


def _one_call(method: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a method of `LearningBlock` so that it has the block's memory to itself."""

    @functools.wraps(method)
    def locked(block: "LearningBlock", *args: Any, **kwargs: Any) -> Any:
        with block._memory.in_use():
            return method(block, *args, **kwargs)

    return locked


class LearningBlock(Block):
    """Learners in place of a block's households. See `rlnumba.sequence_block`."""

    def __init__(self, household: Any, options: Options) -> None:
        """Take the name, remapping, inputs, outputs and solver options of the block `household`.

        A ``StageBlock`` is simulated as the equivalent ``HetBlock``. One that has none is refused,
        but only when it must be simulated. Nothing is solved yet.
        """
        super().__init__()
        self._wrapped = household
        self._options = options
        try:
            het_block = as_het_block(household)
        except ValueError:
            if options.settings.simulates:
                raise
            het_block = None
        if het_block is not None and options.asset not in (None, *het_block.policy):
            raise unknown("asset", options.asset, het_block.policy)
        self.name, self.M = household.name, household.M
        self.inputs, self.outputs = household.inputs, household.outputs
        self.internals = self.make_ordered_set([]) if het_block is None else het_block.internals
        self._memory = Memory(het_block, options)
        for name in _METHODS:
            setattr(self, f"{name}_options", getattr(household, f"{name}_options"))
            replaced = getattr(getattr(household, name), "__func__", None) is not getattr(
                Block, name
            )
            if replaced and not options.settings.simulates:
                setattr(self, name, functools.partial(self._replaced_method, name))

    def _replaced_method(self, name: str, /, *args: Any, **kwargs: Any) -> Any:
        """Call the wrapped block's own version of a public method, unless learners must answer."""
        if self._simulates or not self._options.foresight:
            return getattr(type(self), name)(self, *args, **kwargs)
        record_answer(noisy=False)
        return getattr(self._rational_block(), name)(*args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        """Return the wrapped block's attribute, such as ``backward_fun``, if nothing is learned.

        With learning, its other methods would answer for rational households, so they are refused.
        """
        wrapped = vars(self).get("_wrapped")  # It is missing while a copy is being made.
        if wrapped is None or name.startswith("__") or not hasattr(wrapped, name):
            raise AttributeError(f"'LearningBlock' object has no attribute {name!r}")
        if self._simulates:
            raise AttributeError(
                f"{name} belongs to the rational block inside {self.name!r}, and knows nothing of "
                "learners. Take it from the block that you wrapped, or use learning_rate=0"
            )
        return getattr(self._rational_block(), name)

    def __repr__(self) -> str:
        """Give the block's name, its number of households, their learning rate and foresight."""
        settings = self._options.settings
        return (
            f"<LearningBlock {self.name!r}: {settings.agents:,} households, rate "
            f"{settings.config.learning.rate:g}, foresight={self._options.foresight}>"
        )

    @property
    def asset(self) -> str:
        """The name of the asset whose value households learn.

        It is ``asset=`` if that was given, or the block's only asset. Of two it is the liquid one,
        which is found from the first steady state that the block solves, and then stays.
        """
        memory = self._memory
        household = memory.economies.household
        self._require_het_block()
        if household.asset is not None or len(household.block.policy) == 1:
            return self.M @ (household.asset or household.block.policy[0])
        if memory.first_calibration is None:
            raise InputError(
                f"which of {list(household.block.policy)} is learned depends on the calibration. "
                "Solve a steady state first, or pass asset= to sequence_block"
            )
        with memory.in_use():
            economy = self._economy(memory.first_calibration, self.steady_state_options)
            return self.M @ memory.economies.fix_asset(economy)

    def panel(self, ss: Any, shock: Any = None, *, periods: int = 40) -> pd.DataFrame:
        """The simulated learners, period by period, in the steady state `ss` or after a shock.

        Parameters
        ----------
        ss
            A steady state that this block, or a model that holds it, has solved.
        shock
            The paths of inputs' deviations from `ss`, by name, as for ``impulse_nonlinear``.
            Households get the same draws with and without it.
        periods
            The number of periods.

        Returns
        -------
        A row for each household and period, with `agent`, `period`, its income `state`, its `age`
        in periods, and the block's assets and outputs by their names.
        """
        with self._memory.in_use(), self._working("panel"):
            return households.panel(self, ss, shock, periods)

    def save(self, path: PathLike) -> None:
        """Write what this block has simulated to the file `path`, for `load` to read another day.

        The file is a NumPy ``.npz`` archive without pickles. It replaces any earlier one only once
        it is complete.
        """
        self._require_het_block()
        with self._memory.in_use():
            saving.save(self._memory, path)

    def load(self, path: PathLike) -> None:
        """Take over the simulations that `save` wrote to `path`, and give the same answers.

        Wrap the same household with the same options first. Raises `InputError`, and changes
        nothing, if the file is damaged, or is from another model or other learners.
        """
        self._require_het_block()
        with self._memory.in_use():
            saving.load(self._memory, path)

    def add_hetinputs(self, functions: Any) -> "LearningBlock":
        return self._rewrapped("add_hetinputs", functions)

    def remove_hetinputs(self, names: Any) -> "LearningBlock":
        return self._rewrapped("remove_hetinputs", names)

    def add_hetoutputs(self, functions: Any) -> "LearningBlock":
        return self._rewrapped("add_hetoutputs", functions)

    def remove_hetoutputs(self, names: Any) -> "LearningBlock":
        return self._rewrapped("remove_hetoutputs", names)

    def _rewrapped(self, method: str, argument: Any) -> "LearningBlock":
        """Return a new block with these options, around the wrapped block's ``method(argument)``.

        `method` adds or removes hetinputs or hetoutputs. That would undo a remapping of names, so a
        remapped block is refused. sequence-jacobian fails when asked to remove every hetoutput, so
        the block is then rebuilt without any.
        """
        if self.M.map and self._options.settings.simulates:
            raise InputError("change hetinputs and hetoutputs before remap, which that would undo")
        block = self._rational_block()
        hetoutputs = getattr(getattr(block, "hetoutputs", None), "functions", None)
        removed = [argument] if isinstance(argument, str) else argument
        if method == "remove_hetoutputs" and hetoutputs and all(x in removed for x in hetoutputs):
            changed = block.process_hetinputs_hetoutputs(block.hetinputs, None)
        else:
            changed = getattr(block, method)(argument)
        return LearningBlock(changed, self._options)

    def standard_error(self, compute: Callable[[], Any]) -> Any:
        """The simulation's standard error in whatever `compute` works out from this block.

        `compute` takes no arguments, and returns numbers, arrays or sequence-jacobian's dicts,
        alone or in tuples and dicts. It is called once for each group of households, with that
        group left out (a jackknife), on simulations already made. The noise of every learning block
        that it uses is covered. What it takes from outside, such as a steady state, is held fixed.
        """
        with self._working():
            return jackknife.standard_error(compute, self._simulates)

    def across_learners(self, compute: Callable[[], Any]) -> dict[str, Any]:
        """What `compute` returns under each learner that matches the paper's MPCs equally well.

        Their networks and rates replace the block's own. `compute` takes no arguments. Solve the
        steady state inside it, so that each learner is calibrated to the same targets.
        """
        with self._working():
            return jackknife.across_learners(self._options.other_learners, compute)

    def check(self, calibration: Any, inputs: Any = None, T: int = 40) -> pd.DataFrame:
        """Test that simulated households who do not learn are the wrapped block's households.

        No control variate hides a difference. Each of `inputs`, by default every number that can
        be shocked, gets a shock that fades by a fifth each period.

        Returns
        -------
        A row for each input and output, and for the steady state: sequence-jacobian's answer
        (`library`) and the `simulated` one where they differ most, its `se`, that `gap` as a share
        of sequence-jacobian's peak, and whether it `agrees`. A warning names the rows that do not.
        """
        # `self.M` maps the block's original names to the user's remapped ones, and `inv` back.
        ss = self.M.inv @ SteadyStateDict(calibration)
        for name in [inputs] if isinstance(inputs, str) else inputs or ():
            if name not in self.inputs:
                raise unknown("input", name, self.inputs)
        names = inputs and self.M.inv @ ([inputs] if isinstance(inputs, str) else list(inputs))
        with self._memory.in_use(), self._working("check"):
            economy = self._economy(ss)
            return diagnostics.check_simulation(economy, self._options.settings, names, T, self.M)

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
        """Return the learners' Jacobians of `outputs` in `inputs`, each (T, T), at `ss`.

        The arguments are sequence-jacobian's, whose method returns this block's entry in `Js` if it
        has what is asked for, and otherwise calls `_jacobian`. Inside `standard_error` and
        `across_learners`, an entry that the block gave out earlier is first dropped.
        """
        return super().jacobian(ss, inputs, outputs, T, self._usable_Js(Js), *rest, **more)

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
        """Return ``{name: Jacobians}`` for this block, as sequence-jacobian's solvers ask for it.

        The arguments are sequence-jacobian's, whose method reuses this block's entry in `Js` if it
        can. Inside `standard_error` and `across_learners`, an entry that the block gave out earlier
        is first dropped, so that it is computed again.
        """
        return super().partial_jacobians(ss, inputs, outputs, T, self._usable_Js(Js), *rest, **more)

    def _usable_Js(self, Js: Any) -> Any:
        """Return the precomputed Jacobians `Js`, without any that would hide simulation noise.

        `standard_error` and `across_learners` call a user's function `compute` repeatedly, each
        time without one group of households or with another learner. A Jacobian made beforehand
        would not vary between those calls. `Js` is returned as it is outside them (`usage` is
        None), and while Jacobians merely steer Newton's method.

        Otherwise this block's entry is dropped, and so computed again, if the block itself issued
        all its non-zero matrices, which are recognised by their hashes (`digest`). Any other entry
        for a block that simulates, and the LU factors of any linear solver that is running, must
        have been made inside `compute`; `require_made_inside` raises `InputError` if one repeats
        between its calls.
        """
        Js, current = Js or {}, VARIANT.get()
        if current.usage is None or current.in_newton:
            return Js
        for factored in current.factored:
            lu, _ = factored.H_U_factored
            require_made_inside(digest(lu), "H_U_factored, or a solved block's entry in Js,")
        if self.name not in Js:
            return Js
        rows = Js[self.name].nesteddict.values()
        digests = {digest(matrix) for row in rows for matrix in row.values() if np.any(matrix)}
        if digests and digests <= self._memory.issued:
            return {name: entry for name, entry in Js.items() if name != self.name}
        if self._simulates:
            for matrix_digest in digests:
                require_made_inside(matrix_digest, f"Js[{self.name!r}]")
        return Js

    @contextlib.contextmanager
    def _working(self, label: str = "") -> Iterator[None]:
        """Use the block's number of threads, and show progress under `label`, inside ``with``."""
        with running(self._options.threads), showing(self._options.progress, label):
            yield

    @property
    def _simulations(self) -> Simulations:
        """The simulations of the learner now in use.

        That is the block's own learner (None), unless `across_learners` has named another, or
        `compare` has asked for rational households.
        """
        return self._memory.simulations(VARIANT.get().learner)

    @property
    def _simulates(self) -> bool:
        """Whether the learner now in use needs simulating. If not, the wrapped block answers."""
        return self._memory.settings(VARIANT.get().learner).simulates

    def _require_het_block(self) -> None:
        """Raise the error that was put off, if the wrapped block has no equivalent ``HetBlock``."""
        if self._memory.economies.household.block is None:
            as_het_block(self._wrapped)

    def _rational_block(self) -> Any:
        """Return a shallow copy of the wrapped block under this block's names, which may be new."""
        block = copy.copy(self._wrapped)
        block.name, block.M, block.inputs, block.outputs = (
            self.name,
            self.M,
            self.inputs,
            self.outputs,
        )
        return block

    def _economy(self, ss: Any, options: Any = None, ignored: Any = ()) -> Economy:
        """Return the rational economy at the inputs in `ss`, which has the block's original names.

        With the solver's `options`, `ss` is a calibration. Without them it is a solved steady
        state, whose internals record the options and the learner used. Its arrays are then checked
        for edits, but for those named in `ignored`, and this warns if `across_learners` is using it
        with a learner that did not solve it.
        """
        self._require_het_block()
        available = dict(ss.internals.get(self.name, {})) | ss.toplevel  # Pi is internal.
        names = self.M.inv @ self.inputs
        missing = [self.M @ name for name in names if name not in available]
        if missing:
            raise InputError(f"the block {self.name!r} needs the inputs {missing}")
        inputs = {name: available[name] for name in names}
        solved, economies = starting.solved_record(self, ss), self._memory.economies
        stored_options = solved.get("options", self.steady_state_options)
        economy = economies(inputs, stored_options if options is None else options)
        if self._simulates:
            economies.fix_asset(economy)
        if options is not None:
            return economy
        starting.check_internals(self, self._wrapped, ss, economy, ignored)
        learner = VARIANT.get().learner
        if learner and solved.get("learner") != learner and self._simulates:
            note(
                "across_learners was given a steady state that was solved outside compute, so "
                "the other learners are not calibrated to its targets"
            )
        return economy

    def _start(self, ss: Any, economy: Economy | None) -> tuple[Economy, starting.Edit | None]:
        """Return the economy of `ss`, from which a path starts, and any edit to its ``Dbeg``.

        `economy` is that of `ss`, if it is known. sequence-jacobian reads nothing but ``Dbeg`` from
        an initial steady state, so edits to its other arrays are ignored too. But a ``StageBlock``
        has its distributions in its stages, where an edit alone is refused.
        """
        internals, solved = ss.internals.get(self.name, {}), starting.solved_record(self, ss)
        if economy is None:
            arrays = starting.flat_arrays(internals)
            has_edit = bool(solved) and "Dbeg" in starting.edited_names(internals, solved, {})
            economy = self._economy(
                ss, ignored=[x for x in arrays if has_edit or not x.endswith(".D")]
            )
        if not (solved or starting.has_policy_of(self, ss, economy)):
            return economy, None
        return economy, starting.starting_edit(internals, solved, economy)

    def _rational_steady_state(self, ss: Any) -> Any:
        """Return `ss` as the wrapped block needs it, with rational households' results.

        A steady state of learners is solved again by the wrapped block, at the same inputs, and any
        edit to its ``Dbeg`` is added to the rational one. Any other is returned as it is.
        """
        if not starting.solved_record(self, ss):
            return ss
        economy, edit = self._start(ss, self._economy(ss, ignored=("D", "Dbeg")))
        rational = self._rational_block()._steady_state(
            SteadyStateDict(economy.inputs), **economy.options
        )
        if edit is not None and "Dbeg" in rational.internals[self.name]:
            internals = rational.internals[self.name]
            internals["Dbeg"] = internals["Dbeg"] + edit.after - edit.before
        return ss | rational

    @trial_point
    @_one_call
    def _steady_state(self, calibration: Any, **options: Any) -> Any:
        """Return the learners' steady state at `calibration`, with the solver's `options`.

        If nothing needs simulating, the wrapped block answers. Otherwise the learners' aggregates,
        named in upper case, and their internals replace the rational ones. The internals gain the
        standard errors (``se``), the share of learners at an end of the belief grid
        (``ladder_end``), and a record for later calls of how this was ``solved``.
        """
        if not self._simulates:
            # This tells `standard_error`, if it is running, that an error of zero is right.
            record_answer(noisy=False)
            ss = self._rational_block()._steady_state(calibration, **options)
            self._memory.first_calibration = self._memory.first_calibration or calibration
            return ss
        steady_states = self._simulations.steady_states
        with self._working("steady state"):
            economy = self._economy(calibration, options)
            steady = steady_states.solve(economy)
        diagnostics.warn_about_steady_state(steady_states, self.name, economy, steady.effect)
        hint = diagnostics.liquidity_hint(self.name, economy, steady.effect)
        if hint and steady_states.settings.control_variate:  # Without twins, the effect is a level.
            hint_on_failure(self.name, hint)
        totals = {o.upper(): total for o, total in steady.aggregates.items()}
        solved = {"options": options, "learner": VARIANT.get().learner, "totals": totals}
        records = {
            "se": {self.M @ o.upper(): error for o, error in steady.errors.items()},
            # This is the share of learners who misjudge the value of saving by as much as the
            # block's solver can follow, or more.
            "ladder_end": float(steady.effect[-1]),
            "solved": solved,
        }
        internals = published_internals(economy, steady.internals, records)
        toplevel = economy.ss.toplevel | totals
        if not hasattr(self._wrapped, "internals"):  # A StageBlock returns all its inputs.
            toplevel = economy.inputs | toplevel
        internals = with_stage_internals(self._wrapped, economy.block, internals)
        solved |= starting.record_of(internals)
        return SteadyStateDict(toplevel, {self.name: internals})

    @_one_call
    def _jacobian(self, ss: Any, inputs: Any, outputs: Any, T: int, **options: Any) -> Any:
        """Return the (T, T) Jacobians of `outputs` in `inputs`: rational, plus the learning effect.

        The rational part comes from sequence-jacobian, with its `options`. The learning effect is
        added for each input or hetinput's output, if there is anything to simulate. Any other name
        that moves the rational households is refused.
        """
        if not self._simulates:
            record_answer(noisy=False)
            rational_ss = self._rational_steady_state(ss)
            rational = self._rational_block()._jacobian(rational_ss, inputs, outputs, T, **options)
            if self._options.foresight:
                return self._issued(rational)
        elif T is None:
            raise InputError("a household's Jacobian needs the horizon T")
        else:
            economy = self._economy(ss)
            rational = economy.jacobian(inputs, outputs, T, options)
            shocked = sorted(filter(economy.can_shock, inputs))
            for name in sorted(set(inputs) - set(shocked)):
                if any(np.any(rational[o][name]) for o in outputs):
                    raise InputError(
                        f"learners in {self.name!r} cannot take a shock to {name}, which is "
                        "neither an input nor a hetinput's output. Add an input that moves it"
                    )
        jacobians = self._simulations.jacobians
        # `rational_part` adapts a matrix if shocks are surprises, and makes it zero without the
        # control variate, when the simulation is the whole answer.
        matrices = {
            o: {n: jacobians.rational_part(rational[o][n]) for n in inputs} for o in outputs
        }
        if self._simulates:
            with self._working():
                # Inputs may share the simulation of the first among them, so the order is fixed.
                for name in track(shocked, "Jacobian"):
                    # This adds simulated learners less rational twins to `matrices`, in place.
                    self._add_learning_effect(matrices, economy, name, T)
        return self._issued(JacobianDict(matrices, name=self.name, T=T))

    def _issued(self, jacobians: Any) -> Any:
        """Return `jacobians`, having kept their digests, to recognise them later in ``Js=``."""
        if VARIANT.get().usage is None:
            rows = jacobians.nesteddict.values()
            matrices = [x for row in rows for x in row.values() if isinstance(x, np.ndarray)]
            self._memory.issued |= set(map(digest, matrices))
        return jacobians

    def _add_learning_effect(self, matrices: Any, economy: Economy, name: str, T: int) -> None:
        """Add the learning effect to ``matrices[output][name]``, (T, T), for every output.

        An input without effect changes nothing. It warns if the first column for consumption or an
        asset is noisy, or, where T is long enough to have a long run, an asset's middle column's
        sum. ``M_outputs.inv`` turns an aggregate's name, such as ``C``, into the policy's, ``c``.
        """
        effect = self._simulations.jacobians.learning_effect(economy, name, T)
        if effect is None:
            return
        agents, rounding = self._options.settings.agents, diagnostics.rounding_error(economy, name)
        for output, row in matrices.items():
            column = economy.block.M_outputs.inv @ output
            n = economy.columns.index(column)
            row[name] = matrix = row[name] + effect.matrices[n]
            description = f"Jacobian of {self.M @ output} in {self.M @ name} in {self.name!r}"
            if column in (*economy.assets, economy.preferences.consumption):
                by_group = effect.first_column[..., n]
                diagnostics.warn_if_noisy(agents, description, matrix, by_group, rounding)
            if column in economy.assets and T > 2 * SHORT_RUN:
                middle, sums = matrix[:, T // 2], effect.middle_sum[:, n]
                diagnostics.warn_if_sum_is_noisy(agents, description, middle, sums, rounding)

    @_one_call
    def _impulse_linear(self, ss: Any, inputs: Any, outputs: Any, Js: Any, **options: Any) -> Any:
        """Return the linear response of `outputs` to the paths `inputs`: Jacobians times paths.

        The block's entry in `Js`, which has the user's names (``self.M @ name``), is used if it has
        every output and input and is long enough, and is cut to the paths' length. Otherwise the
        Jacobians are computed. With foresight and nothing to simulate, the wrapped block answers.
        """
        if self._options.foresight and not self._simulates:
            record_answer(noisy=False)
            rational_ss = self._rational_steady_state(ss)
            return self._rational_block()._impulse_linear(
                rational_ss, inputs, outputs, Js, **options
            )
        # Inside `standard_error` and `across_learners`, `_usable_Js` drops an entry made earlier.
        supplied, names, T = self._usable_Js(Js).get(self.name), list(inputs.keys()), inputs.T
        if (
            supplied is not None
            and self.M @ outputs <= supplied.outputs
            and all(self.M @ name in supplied.inputs for name in names)
        ):
            rows = (self.M.inv @ supplied)[outputs, names].nesteddict
            if all(len(matrix) >= T for row in rows.values() for matrix in row.values()):
                cut = {o: {n: x[:T, :T] for n, x in row.items()} for o, row in rows.items()}
                return ImpulseDict(JacobianDict(cut, outputs, names).apply(inputs))
        return ImpulseDict(self._jacobian(ss, names, outputs, T, **options).apply(inputs))

    @_one_call
    def _impulse_nonlinear(
        self, ss: Any, inputs: Any, outputs: Any, internals: Any, ss_initial: Any, **options: Any
    ) -> Any:
        """Return the nonlinear response of `outputs` and `internals` to the paths `inputs`.

        Households start from the ``Dbeg`` of `ss_initial` if it is given, or else of `ss`, even if
        the user has edited it. With foresight and nothing to simulate, the wrapped block answers; a
        ``StageBlock`` takes no `internals`. Otherwise this warns if consumption's response is noisy
        (assets are not judged, since a market may hold them still). As in sequence-jacobian,
        deviations are from what `ss` says, even if the user has edited an aggregate in it.
        """
        if self._options.foresight and not self._simulates:
            record_answer(noisy=False)
            start = ss_initial and self._rational_steady_state(ss_initial)
            rest = (internals, start) if hasattr(self._wrapped, "internals") else (start,)
            return self._rational_block()._impulse_nonlinear(
                self._rational_steady_state(ss), inputs, outputs, *rest, **options
            )
        economy = self._economy(ss, ignored=("D", "Dbeg"))
        initial, edit = self._start(ss_initial, None) if ss_initial else self._start(ss, economy)
        if initial.distribution.shape != economy.distribution.shape:
            raise InputError("ss_initial must have grids of the same sizes as the steady state")
        shocks = {n: np.asarray(path, float) for n, path in inputs.items() if n in economy.inputs}
        for name in sorted(economy.hetinput_outputs & inputs.keys()):
            note(
                f"the shock to {name} does nothing in a nonlinear path, for learners or rational "
                "households, since sequence-jacobian computes it again from the hetinputs at each "
                "date. Add an input that moves it, or use impulse_linear"
            )
        with self._working("path"):
            impulse = self._simulations.paths.impulse(
                economy,
                shocks or {min(economy.inputs): np.zeros(inputs.T)},  # Zeros give the horizon.
                None if matches(initial.signature, economy.signature) else initial,
                list(internals),
                edit,
            )
        if impulse.effect is not None:
            consumption = economy.preferences.consumption
            diagnostics.warn_if_noisy(
                self._options.settings.agents,
                f"nonlinear response of {self.M @ consumption.upper()} in {self.name!r}",
                impulse.aggregates[consumption],
                impulse.effect[..., economy.columns.index(consumption)],
            )
        paths = {o: impulse.aggregates[economy.block.M_outputs.inv @ o] for o in outputs}
        for o, total in starting.solved_record(self, ss).get("totals", {}).items():
            if o in paths and o in ss:
                paths[o] = paths[o] + (total - ss[o])
        return ImpulseDict(paths, {self.name: impulse.internals}, inputs.T)
