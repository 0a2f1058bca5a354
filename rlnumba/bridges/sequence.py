"""Learners as a drop-in household for sequence-jacobian (Auclert et al., 2021)."""

from collections.abc import Mapping
from typing import Any

from ..model.checks import MAX_AGENTS, MAX_PERIODS, checked_threads, integer, number
from ..model.errors import InputError
from .dynasties import GROUPS, Design
from .options import learner_config


def sequence_block(
    household: Any,
    *,
    learning_rate: float | None = None,
    foresight: bool = True,
    agents: int = 4000,
    seed: int = 0,
    lifetime: float = 160,
    settings: Mapping[str, Any] | None = None,
    reuse: bool = True,
    control_variate: bool = True,
    threads: int | None = None,
    progress: bool = False,
) -> Any:
    """A block with the name, inputs and outputs of `household`, whose households learn.

    Parameters
    ----------
    household : a one-asset ``HetBlock`` built like ``hh_sim.hh`` or ``hh_labor.hh``
    learning_rate : by default the anchored preset's. At 0 you get your own model's answers.
    foresight : whether households' anchors know the path of a shock. If not, each period's
        prices come as a surprise, and at a rate of 0 the Jacobian is ``J[t - s, 0]``.
    agents : households simulated, rounded up to 16 equal groups
    lifetime : mean periods before a household hands its assets to an heir with a new network
    settings : changes to the preset's network and learning, as ``{"anchor.centre": 1}``
    reuse : near a steady state or a shock that was simulated, use that simulation again. This
        is what lets the library's solvers reach their usual tolerances. Turn it off to compare
        steady states whose assets differ by under 4%.
    control_variate : add simulated learners less their frozen twins to the wrapped block's own
        answer. Turn it off to see the bare simulation; nothing is then reused.

    Returns
    -------
    A ``Block``, whose method ``standard_error`` gives the noise in any result.
    """
    try:
        from sequence_jacobian.blocks.het_block import HetBlock
    except ImportError as error:
        raise ImportError("this needs the extra: pip install '.[jacobian]' in a clone") from error
    from .block import LearningBlock

    if not isinstance(household, HetBlock):
        raise InputError(f"household must be a HetBlock, not a {type(household).__name__}")
    switches = {"foresight": foresight, "reuse": reuse, "control_variate": control_variate}
    for name, value in switches.items():
        if value not in (True, False):
            raise InputError(f"{name} must be True or False, not {value!r}")
    design = Design(
        learner_config(learning_rate, settings),
        -(-integer("agents", agents, 1, MAX_AGENTS) // GROUPS) * GROUPS,
        number("lifetime", lifetime, 1, MAX_PERIODS),
        integer("seed", seed),
        control_variate,
    )
    run = (checked_threads(threads), progress)
    return LearningBlock(household, design, foresight, reuse and control_variate, run)
