"""The names by which pickles from earlier releases know classes that have since moved.

A pickle names a class by its module. To move a class that a public object's pickle holds, add a
row here. To change its attributes, translate the old ones in its ``__setstate__``.
"""

import functools
import importlib
import sys
from types import ModuleType
from typing import Any

# For each module that no longer exists, the present module of each class that pickles name in it.
OLD_NAMES = {
    "rlnumba.agents.anchor": {"Anchor": "rlnumba.agents.solving.anchor"},
    "rlnumba.agents.anchored": {"AnchoredLearners": "rlnumba.agents.kinds.anchored_learners"},
    "rlnumba.agents.learners": {"Learners": "rlnumba.agents.kinds.learners"},
    "rlnumba.agents.network": {"Network": "rlnumba.agents.networks.network"},
    "rlnumba.agents.population": {"Population": "rlnumba.agents.running.population"},
    "rlnumba.agents.rational": {"RationalSolution": "rlnumba.agents.solving.rational"},
    "rlnumba.agents.state": {"State": "rlnumba.agents.networks.state"},
    "rlnumba.bridges.sequence.views": {"Results": "rlnumba.bridges.sequence.learning.jackknife"},
    "rlnumba.files.ids": {"Identified": "rlnumba.files.columns.ids"},
    "rlnumba.report.style": {"Shown": "rlnumba.report.common.style"},
}


def register_old_modules() -> None:
    """Put a stand-in for each module of `OLD_NAMES` in `sys.modules`, importing nothing.

    This is enough for `pickle.load` in a fresh process. To import ``rlnumba.agents.network``,
    Python first imports `rlnumba`, which calls this function, and then looks in `sys.modules`
    again. A stand-in's module-level ``__getattr__`` imports a class only when it is asked for.
    """
    for old_module in OLD_NAMES:
        stand_in = ModuleType(old_module, "Stands in for a module that old pickles name.")
        vars(stand_in)["__getattr__"] = functools.partial(_moved_class, old_module)
        sys.modules.setdefault(old_module, stand_in)


def _moved_class(old_module: str, name: str) -> Any:
    """Return the class that was called `name` in `old_module`, from the module that has it now."""
    if name not in OLD_NAMES[old_module]:
        raise AttributeError(f"module {old_module!r} has no attribute {name!r}")
    return getattr(importlib.import_module(OLD_NAMES[old_module][name]), name)
