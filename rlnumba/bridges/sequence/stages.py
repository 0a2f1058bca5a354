"""A ``StageBlock`` with one continuous choice, as the ``HetBlock`` that it is."""

from typing import Any

from sequence_jacobian.blocks.het_block import HetBlock
from sequence_jacobian.blocks.support.stages import Continuous1D, Continuous2D, Exogenous
from sequence_jacobian.utilities.function import ExtendedFunction
from sequence_jacobian.utilities.misc import make_tuple
from sequence_jacobian.utilities.ordered_set import OrderedSet

from .problem import Values, refusal


class _Step(ExtendedFunction):
    """A stage's function, which takes ``Va_p`` where the stage takes ``Va``."""

    def __init__(self, stage: Any, name: str) -> None:
        self._function = stage.f.f
        self._names = {f"{own}_p": own for own in stage.backward_outputs}
        inputs = [f"{own}_p" if own in stage.backward_outputs else own for own in stage.f.inputs]
        self.f, self.name, self.outputs = self._step, name, stage.f.outputs
        self.inputs = OrderedSet(inputs)

    def _step(self, **inputs: Any) -> Any:
        return self._function(**{self._names.get(name, name): x for name, x in inputs.items()})


def as_het_block(block: Any) -> Any:
    if isinstance(block, HetBlock):
        return block
    others = [s for s in block.stages if not isinstance(s, Exogenous | Continuous1D | Continuous2D)]
    if others:
        raise refusal(
            block,
            f"its stage {others[0].name!r} is a discrete choice. A learner's beliefs would change "
            "that choice too, and the ladder covers only a choice of assets",
        )
    draws = sorted((s for s in block.stages if isinstance(s, Exogenous)), key=lambda s: s.index)
    choices = [stage for stage in block.stages if stage not in draws]
    if len(choices) != 1 or not draws or [s.index for s in draws] != list(range(len(draws))):
        raise refusal(block, "it must have one continuous stage, and one draw for each income axis")
    if any(stage.hetoutputs for stage in draws):
        raise refusal(block, "only its continuous stage may have hetoutputs")
    (stage,) = choices
    household = HetBlock(
        _Step(stage, block.name),
        [draw.markov_name for draw in draws],
        list(stage.policy) if isinstance(stage, Continuous2D) else make_tuple(stage.policy),
        list(stage.backward_outputs),
        block.backward_init,
        *(
            list(own.functions.values()) if own else None
            for own in (block.hetinputs, stage.hetoutputs)
        ),
    )
    household.late = [s.markov_name for s in block.stages[block.stages.index(stage) + 1 :]]
    return household


def by_stage(block: Any, household: Any, flat: Values) -> Values:
    """`flat` internals, also under each stage's name, as a ``StageBlock`` keeps them."""
    if isinstance(block, HetBlock):
        return flat
    first = next(n for n, stage in enumerate(block.stages) if not isinstance(stage, Exogenous))
    chains, mass, nested = household.make_exog_law_of_motion(flat), flat["Dbeg"], {}
    for stage in [*block.stages[first + 1 :], *block.stages[: first + 1]]:
        nested[stage.name] = {"D": mass} | {name: flat[name] for name in stage.report}
        mass = chains[stage.index].forward(mass) if isinstance(stage, Exogenous) else mass
    return flat | nested
