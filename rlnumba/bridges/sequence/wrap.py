"""The one line that puts learners in a sequence-jacobian model."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from ...model.checks import MAX_AGENTS, MAX_PERIODS, checked_threads, integer, number
from ...model.errors import InputError
from ..options import learner_config, matched_configs

YEARS = 40  # a learner's mean lifetime, unless `lifetime` is given


def sequence_block(
    household: Any,
    *,
    learning_rate: float | None = None,
    foresight: bool = True,
    asset: str | None = None,
    utility: Callable[..., Any] | None = None,
    periods_per_year: float = 4,
    agents: int = 4000,
    seed: int = 0,
    lifetime: float | None = None,
    settings: Mapping[str, Any] | None = None,
    reuse: bool = True,
    control_variate: bool = True,
    threads: int | None = None,
    progress: bool | None = None,
) -> Any:
    """A block with the name, inputs and outputs of `household`, whose households learn.

    Parameters
    ----------
    household
        A ``HetBlock`` with one or two assets, or a ``StageBlock`` that is one.
    learning_rate
        For one period; by default the anchored preset's, converted to the period. At 0 you get your
        own model's answers.
    foresight
        Whether households know the path of a shock. If not, each period's prices come as a
        surprise, and at a rate of 0 the Jacobian is ``J[t - s, 0]``.
    asset
        Of two, the one whose value is learned; by default the liquid one, whatever its units.
    utility
        The period's utility on the grid, as a function of the block's inputs and outputs by name.
        CRRA, separable hours and GHH are recognised without it, under any names. Any utility is
        verified against the block's own choices and marginal values.
    periods_per_year
        Converts the default rate, network input and lifetime from quarters.
    agents
        Households simulated, rounded up to 16 equal groups. Noise falls with its square root.
    lifetime
        Mean periods before a household hands its assets and income state to a newborn with a new
        network; by default 40 years. This makes the population stationary, and leaves the rational
        model as it is.
    settings
        Changes to the preset's network and learning, as ``{"anchor.centre": 1}``.
    reuse
        Near a steady state or a shock that was simulated, interpolate between simulations. This is
        what lets sequence-jacobian's solvers reach their usual tolerances.
    control_variate
        Add simulated learners less their rational twins to the wrapped block's own answer. Turn it
        off to see the bare simulation; nothing is then reused.
    progress
        Whether to show progress. By default, only work that takes a while shows it.

    Returns
    -------
    LearningBlock
        A sequence-jacobian ``Block``, with the further methods `standard_error`, `across_learners`
        and `check`.

    Examples
    --------
    >>> from sequence_jacobian.examples import krusell_smith as ks
    >>> household = ks.hh.add_hetinputs([ks.income, ks.make_grids])
    >>> block = rlnumba.sequence_block(household, agents=64)
    >>> inputs = dict(r=0.01, w=0.89, beta=0.98, eis=1, rho=0.9, sigma=0.5, nS=3, nA=50, amax=50)
    >>> assets = block.steady_state(inputs)["A"]
    """
    try:
        from sequence_jacobian.blocks.het_block import HetBlock
        from sequence_jacobian.blocks.stage_block import StageBlock
    except ImportError as error:
        raise ImportError('this needs the extra: pip install ".[jacobian]" in a clone') from error
    from .block import LearningBlock, Options
    from .learning.jackknife import GROUPS
    from .learning.panel import PanelSettings
    from .rational.law_of_motion import verify_stages

    if not isinstance(household, HetBlock | StageBlock):
        has_blocks = hasattr(household, "blocks") or hasattr(household, "block")
        advice = (
            ". Wrap each household block inside it, and then combine them" if has_blocks else ""
        )
        raise InputError(
            f"household must be a HetBlock or a StageBlock, not a {type(household).__name__}"
            + advice
        )
    switches = {"foresight": foresight, "reuse": reuse, "control_variate": control_variate}
    for name, value in switches.items():
        if value not in (True, False):
            raise InputError(f"{name} must be True or False, not {value!r}")
    if not (utility is None or callable(utility)):
        raise InputError(f"utility must be a function, not {utility!r}")
    config = learner_config(learning_rate, settings, periods_per_year)
    group_size = math.ceil(integer("agents", agents, 1, MAX_AGENTS) / GROUPS)
    if lifetime is None:
        lifetime = YEARS * periods_per_year
    panel_settings = PanelSettings(
        config=config,
        agents=group_size * GROUPS,
        lifetime=number("lifetime", lifetime, 1, MAX_PERIODS),
        seed=integer("seed", seed),
        control_variate=bool(control_variate),
    )
    if panel_settings.simulates:
        verify_stages(household)
    options = Options(
        asset=asset,
        utility=utility,
        settings=panel_settings,
        other_learners=matched_configs(settings, periods_per_year),
        foresight=bool(foresight),
        reuse=bool(reuse and control_variate),
        threads=checked_threads(threads),
        progress=None if progress is None else bool(progress),
    )
    return LearningBlock(household, options)
