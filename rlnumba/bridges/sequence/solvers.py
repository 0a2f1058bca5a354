"""Telling learning blocks which of sequence-jacobian's solvers is running."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from .calibration import calibrating
from .learning.jackknife import VARIANT, variant


def watch_solvers(block_class: Any) -> None:
    """Wrap the four public solvers of sequence-jacobian's ``Block``, so that blocks can see them.

    A block is not told which solver wants its Jacobians, and never sees an ``H_U_factored``,
    although that may hold its Jacobian. The wrappers put both facts in the current `Variant`. The
    wrapper from `calibrating` tells it that a steady state is only a solver's trial point.
    """
    block_class.solve_steady_state = calibrating(block_class.solve_steady_state)
    for name in ("solve_impulse_nonlinear", "solve_impulse_linear", "solve_jacobian"):
        solver = getattr(block_class, name)
        setattr(block_class, name, _watched(solver, newton=name == "solve_impulse_nonlinear"))


def _watched(solver: Callable[..., Any], newton: bool) -> Callable[..., Any]:
    """Return `solver`, wrapped so that the current `Variant` describes it while it runs.

    The variant records that Newton's method is running, if `newton`, and otherwise the solver's
    argument ``H_U_factored``, if it has one. Arguments and results pass through unchanged.
    """
    signature = inspect.signature(solver)

    @functools.wraps(solver)
    def watched(*args: Any, **kwargs: Any) -> Any:
        """Call `solver`, noting in the variant that it is nonlinear, or else its H_U_factored.

        Outside `standard_error` and `across_learners`, where `usage` is None, nothing is noted.
        """
        current = VARIANT.get()
        if current.usage is None:
            return solver(*args, **kwargs)
        given = signature.bind(*args, **kwargs).arguments.get("H_U_factored")
        factored = current.factored if given is None else (*current.factored, given)
        with variant(in_newton=current.in_newton or newton, factored=factored):
            return solver(*args, **kwargs)

    return watched
