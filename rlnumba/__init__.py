"""Households that learn to save by temporal differences, after Kaplowitz (2025).

The names in ``__all__``, and those in `rlnumba.kernels`, are the public interface. They load on
first use, so importing the package is instant and changes nothing outside it.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._old_names import register_old_modules as _register_old_modules
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .agents.kinds.households import Households as Households
    from .agents.networks.network import Network as Network
    from .agents.networks.pretraining import pretrain as pretrain
    from .agents.networks.state import State as State
    from .agents.networks.state import allocate as allocate
    from .agents.running.population import Population as Population
    from .agents.running.simulation import simulate as simulate
    from .agents.solving.anchor import Anchor as Anchor
    from .agents.solving.policy_value import anchor as anchor
    from .agents.solving.rational import RationalSolution as RationalSolution
    from .agents.solving.rational import solve as solve
    from .bridges.hark import from_hark as from_hark
    from .bridges.sequence.wrap import sequence_block as sequence_block
    from .experiments.convergence import convergence as convergence
    from .experiments.cross_section import cross_section as cross_section
    from .experiments.income_paths import income_paths as income_paths
    from .experiments.mechanism import mechanism as mechanism
    from .experiments.mpc import mpc as mpc
    from .experiments.pessimism import pessimism as pessimism
    from .experiments.scarring import scarring as scarring
    from .experiments.scarring_model import scarring_model as scarring_model
    from .experiments.shocks import shocks as shocks
    from .files.columns.inputs import read_income_history as read_income_history
    from .files.columns.inputs import read_initial_assets as read_initial_assets
    from .files.settings import load_config as load_config
    from .macro.equilibrium import equilibrium as equilibrium
    from .macro.jacobian import jacobian as jacobian
    from .macro.jacobian import jacobian_dict as jacobian_dict
    from .model.config import Config as Config
    from .model.errors import ConvergenceError as ConvergenceError
    from .model.errors import DivergenceError as DivergenceError
    from .model.errors import InputError as InputError
    from .model.errors import RlnumbaError as RlnumbaError
    from .model.errors import RlnumbaWarning as RlnumbaWarning
    from .report.comparison import compare as compare
    from .report.output import figure as figure
    from .report.output import write_report as write_report
    from .studies.estimation import estimate as estimate
    from .studies.evidence import evidence as evidence
    from .studies.replication import replicate as replicate
    from .studies.sensitivity import sensitivity as sensitivity
    from .studies.sweep import sweep as sweep

# The module that defines each public name. The imports above repeat it for editors and mypy.
_HOMES = {
    "Households": "agents.kinds.households",
    "Network": "agents.networks.network",
    "pretrain": "agents.networks.pretraining",
    "State": "agents.networks.state",
    "allocate": "agents.networks.state",
    "Population": "agents.running.population",
    "simulate": "agents.running.simulation",
    "Anchor": "agents.solving.anchor",
    "anchor": "agents.solving.policy_value",
    "RationalSolution": "agents.solving.rational",
    "solve": "agents.solving.rational",
    "from_hark": "bridges.hark",
    "sequence_block": "bridges.sequence.wrap",
    "convergence": "experiments.convergence",
    "cross_section": "experiments.cross_section",
    "income_paths": "experiments.income_paths",
    "mechanism": "experiments.mechanism",
    "mpc": "experiments.mpc",
    "pessimism": "experiments.pessimism",
    "scarring": "experiments.scarring",
    "scarring_model": "experiments.scarring_model",
    "shocks": "experiments.shocks",
    "read_income_history": "files.columns.inputs",
    "read_initial_assets": "files.columns.inputs",
    "load_config": "files.settings",
    "equilibrium": "macro.equilibrium",
    "jacobian": "macro.jacobian",
    "jacobian_dict": "macro.jacobian",
    "Config": "model.config",
    "ConvergenceError": "model.errors",
    "DivergenceError": "model.errors",
    "InputError": "model.errors",
    "RlnumbaError": "model.errors",
    "RlnumbaWarning": "model.errors",
    "compare": "report.comparison",
    "figure": "report.output",
    "write_report": "report.output",
    "estimate": "studies.estimation",
    "evidence": "studies.evidence",
    "replicate": "studies.replication",
    "sensitivity": "studies.sensitivity",
    "sweep": "studies.sweep",
}
__all__ = sorted(_HOMES)

_register_old_modules()


def __getattr__(name: str) -> Any:
    """Import and return a public name, from the submodule that `_HOMES` gives for it.

    Python calls this when the package lacks the attribute, so a module loads only on first use.
    """
    if name == "kernels":
        return importlib.import_module(".kernels", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "kernels"]
