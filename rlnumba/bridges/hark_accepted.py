"""Which HARK consumers `from_hark` accepts: those whose simulation it is known to reproduce.

Learners do not run HARK's simulation code. They reproduce that of ``IndShockConsumerType`` in HARK
0.17, from a consumer's parameters, distributions and solution. So whatever only helps to make
those three is free, such as constructors, and whatever could act during a simulation is refused
unless it is listed here. HARK is never imported: its classes are found among the consumer's own.
"""

import inspect
import numbers
from typing import Any

import numpy as np

from ..model.errors import InputError

# HARK's classes that a consumer may inherit from. The last adds nothing to the simulation.
_TYPES = (
    *("Model", "AgentType", "PerfForesightConsumerType", "IndShockConsumerType"),
    "NewKeynesianConsumerType",
)
# HARK's methods that may be overridden, since its simulation never calls them: they set parameters,
# solve or report. `_FREE_PREFIXES` gives whole families, by the start of their names.
_FREE_METHODS = (
    *("__init__", "__new__", "__init_subclass__", "__repr__", "__str__", "__format__", "__dir__"),
    *("__eq__", "__ne__", "__hash__", "__lt__", "__le__", "__gt__", "__ge__"),
    *("__getstate__", "__reduce__", "__reduce_ex__"),
    *("assign_parameters", "get_parameter", "get_market_params", "del_param", "construct"),
    *("solve", "pre_solve", "post_solve", "unpack", "find_target", "log_condition_result"),
    *("make_euler_error_func", "make_basic_SSJ", "export_to_df"),
)
_FREE_PREFIXES = ("check_", "calc_", "describe", "update", "add_to_time_", "del_from_time_")
# The methods that make up HARK's simulation. They must be unchanged even in HARK's own classes.
_SIMULATION_METHODS = (
    *("initialize_sim", "reset_rng", "clear_history", "simulate", "sim_one_period"),
    *("get_mortality", "sim_death", "sim_birth", "get_shocks", "get_states", "transition"),
    *("get_Rport", "get_controls", "get_poststates"),
)
# The settings that HARK's simulation reads, and the attributes in which it keeps its state.
_SIMULATED = (
    *("cycles", "T_cycle", "T_age", "AgentCount", "PermGroFacAgg", "NewbornTransShk", "PerfMITShk"),
    *("Rfree", "LivPrb", "PermGroFac", "IncShkDstn", "kNrmInitDstn", "pLvlInitDstn", "solution"),
    *("read_shocks", "state_vars", "state_now", "state_prev", "shocks", "controls"),
    *("t_age", "t_cycle", "t_sim", "PermShkAggNow"),
)
# HARK's other settings that may take any value. They only shape the solution or a distribution.
_FREE_SETTINGS = (
    *("constructors", "CRRA", "DiscFac", "BoroCnstArt", "vFuncBool", "CubicBool"),
    *("PermShkStd", "PermShkCount", "TranShkStd", "TranShkCount", "UnempPrb", "IncUnemp"),
    *("T_retire", "UnempPrbRet", "IncUnempRet", "pseudo_terminal"),
    *("kLogInitMean", "kLogInitStd", "kNrmInitCount", "pLogInitMean", "pLogInitStd"),
    *("pLvlInitCount", "aXtraMin", "aXtraMax", "aXtraNestFac", "aXtraCount", "aXtraExtra"),
)
_OWN_MODEL = "For another model, step an rlnumba.Population through it yourself"


def require_accepted(agent: Any) -> None:
    """Raise `InputError`, naming the cause, unless learners can reproduce `agent`'s simulation.

    It must be a solved ``IndShockConsumerType`` of HARK's, with HARK's own simulation methods, and
    with settings and distributions that learners follow.
    """
    base = _require_type(agent)
    if changed := _overridden(agent, base):
        raise InputError(
            f"the agent overrides {', '.join(changed)}, which learners would ignore: they follow "
            "IndShockConsumerType's own simulation. Remove the override, and put the change in "
            f"parameters or distributions, such as IncShkDstn. {_OWN_MODEL}"
        )
    if not getattr(agent, "solution", None):
        raise InputError("the agent has no solution; call agent.solve() first")
    _require_settings(agent, base)
    _require_births_at_start_of_cycle(agent)
    for name in ("kNrmInitDstn", "pLvlInitDstn"):
        _require_plain_draws(name, getattr(agent, name))
    varies = "IncShkDstn" in agent.time_vary
    for t in range(agent.T_cycle):
        _require_plain_draws("IncShkDstn", agent.IncShkDstn[t] if varies else agent.IncShkDstn)


def _defined_in(value: Any, *packages: str) -> bool:
    """Return whether `value` is a function whose code lies in one of these top-level `packages`.

    A function's globals are those of its code's module, even if it copies another's name.
    """
    module = getattr(value, "__globals__", {}).get("__name__", "")
    return module.partition(".")[0] in packages


def _require_type(agent: Any) -> type:
    """Return HARK's class ``IndShockConsumerType``, if `agent` is one with HARK's solver for it.

    Raise `InputError` if it is not, or if it also inherits from a class of HARK's outside `_TYPES`.
    A wrapper round the solver that declares itself with ``functools.wraps`` passes.
    """
    harks = {c.__name__: c for c in type(agent).__mro__ if c.__module__.startswith("HARK.")}
    others = [name for name in harks if name not in _TYPES]
    if others or "IndShockConsumerType" not in harks:
        name = others[0] if others else type(agent).__name__
        raise InputError(f"agent must be an IndShockConsumerType, not a {name}. {_OWN_MODEL}")
    solver = inspect.unwrap(agent.solve_one_period)
    if not (_defined_in(solver, "HARK") and solver.__name__ == "solve_one_period_ConsIndShock"):
        raise InputError(
            "the agent's solve_one_period must be HARK's solve_one_period_ConsIndShock. "
            + _OWN_MODEL
        )
    return harks["IndShockConsumerType"]


def _overridden(agent: Any, base: type) -> list[str]:
    """Return what `agent` has replaced in HARK's class `base`, as "method (in where)".

    Every class that it inherits from is searched, since ``super()`` can reach a mixin, and so is
    the instance. A method of `base` counts unless it is free (`_FREE_METHODS`, `_FREE_PREFIXES`).
    So does a property in place of an attribute that the simulation reads (`_SIMULATED`), since it
    could change as the simulation runs. New methods do not: nothing of HARK's calls them.
    """
    classes = type(agent).__mro__[:-1]  # The last is `object`.
    last_of_harks = classes.index(base.__mro__[-2])
    found = []
    for position, owner in enumerate((*classes, agent)):
        for name, value in vars(owner).items():
            original: Any = inspect.getattr_static(base, name, None)
            if name in _FREE_METHODS or name.startswith(_FREE_PREFIXES):
                continue
            if name in _SIMULATED:
                changed = owner is not agent and hasattr(value, "__get__")
            elif not inspect.isroutine(original) and name not in _SIMULATION_METHODS:
                changed = False
            elif owner is agent:
                changed = value != original.__get__(agent)
            elif owner in base.__mro__:  # HARK's class itself may have been assigned to.
                changed = name in _SIMULATION_METHODS and not (
                    _defined_in(value, "HARK") and value.__qualname__ == f"{owner.__name__}.{name}"
                )
            else:  # A mixin that comes after all of HARK's classes cannot hide their methods.
                hidden = position > last_of_harks and not hasattr(object, name)
                changed = value is not original and not hidden
            if changed:
                where = "on the instance" if owner is agent else f"in {owner.__name__}"
                found.append(f"{name} ({where})")
    return found


def _require_settings(agent: Any, base: type) -> None:
    """Raise `InputError` for a setting of the HARK consumer `agent` that learners do not follow.

    Any setting of HARK's class `base` that is in neither `_SIMULATED` nor `_FREE_SETTINGS`, such as
    one that a later HARK adds, must have its default value. Attributes that HARK does not know are
    the user's own, and its simulation cannot read them.
    """
    if getattr(agent, "neutral_measure", False):
        raise InputError("learners learn from the shocks they meet, so neutral_measure must be off")
    if agent.read_shocks:
        raise InputError(
            "read_shocks is on, but learners draw their own shocks and would ignore shock_history. "
            "Set agent.read_shocks = False; from_hark's seed gives the same draws at every rate"
        )
    for name, default in vars(base)["default_"]["params"].items():
        known = name in (*_SIMULATED, *_FREE_SETTINGS, "neutral_measure")
        if not known and not np.array_equal(getattr(agent, name, default), default):
            raise InputError(f"learners do not follow HARK's {name}; leave it at {default!r}")
    # HARK assigns the results of `transition` to the states by position.
    states = base.state_vars  # type: ignore[attr-defined]
    if list(agent.state_now)[: len(states)] != states:
        raise InputError(f"state_vars must begin with HARK's own, in order: {', '.join(states)}")
    for name in ("CRRA", "PermGroFacAgg"):
        if not isinstance(np.asarray(getattr(agent, name))[()], numbers.Real):
            raise InputError(f"{name} must be one number, the same in every period")
    for name in {"Rfree", "PermGroFac", "IncShkDstn"}.intersection(agent.time_vary):
        # At the end of a cycle, HARK's simulation reads a list's last entry, whatever its length.
        path = getattr(agent, name)
        if agent.cycles != 1 and path[-1] != path[agent.T_cycle - 1]:
            raise InputError(f"{name} has more entries than T_cycle = {agent.T_cycle}; shorten it")


def _require_births_at_start_of_cycle(agent: Any) -> None:
    """Raise `InputError` if ``PerfMITShk`` could start a newborn part of the way through the cycle.

    With that setting, a newborn in HARK takes over the date of the household that it replaces,
    whereas learners always start at period 0. The two agree if households die only at the end of a
    cycle. HARK reads the chance of surviving period t at index t with one cycle, and else at t + 1.
    """
    if not getattr(agent, "PerfMITShk", False) or agent.T_cycle == 1:
        return
    first = int(agent.cycles != 1)
    survival = np.atleast_1d(agent.LivPrb)[first : first + agent.T_cycle - 1]
    if not (survival.size and survival.min() >= 1) or (agent.T_age or 0) % agent.T_cycle:
        raise InputError(
            "with PerfMITShk, HARK's newborns join at the current date, but learners are born at "
            "the start of the cycle. Set PerfMITShk = False for a life cycle; for a shock in "
            "calendar time, use sequence_block or a Population"
        )


def _require_plain_draws(name: str, distribution: Any) -> None:
    """Raise `InputError` unless HARK's draws from `distribution` follow what learners read of it.

    Learners read its probabilities (`pmv`) and atoms, or its quantiles (`ppf`). So the methods that
    draw from it must be HARK's or SciPy's, and probabilities must sum to 1. `name` is the
    consumer's attribute, for the message.
    """
    for method in ("draw", "draw_events", "rvs", "ppf"):
        function = inspect.getattr_static(distribution, method, None)
        if function is not None and not _defined_in(function, "HARK", "scipy"):
            raise InputError(
                f"{name} overrides {method}, which learners would ignore: they draw from its "
                "probabilities. Give a DiscreteDistribution of the outcomes that you want"
            )
    probabilities = np.asarray(getattr(distribution, "pmv", 1.0))
    if not (probabilities.min() >= 0 and abs(probabilities.sum() - 1) < 1e-6):
        raise InputError(f"the probabilities (pmv) of {name} must be at least 0 and sum to 1")
