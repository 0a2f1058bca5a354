"""Households that learn to save by temporal differences, after Kaplowitz (2025).

The names in ``__all__``, and those in `rlnumba.kernels`, are the public interface. They load on
first use, so importing the package is instant and changes nothing else in the process.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .agents.anchor import Anchor as Anchor
    from .agents.anchoring import anchor as anchor
    from .agents.households import Households as Households
    from .agents.network import Network as Network
    from .agents.population import Population as Population
    from .agents.pretraining import pretrain as pretrain
    from .agents.rational import RationalSolution as RationalSolution
    from .agents.rational import solve as solve
    from .agents.simulation import simulate as simulate
    from .agents.state import State as State
    from .agents.state import allocate as allocate
    from .bridges.hark import from_hark as from_hark
    from .bridges.sequence.wrap import sequence_block as sequence_block
    from .experiments.convergence import convergence as convergence
    from .experiments.cross_section import cross_section as cross_section
    from .experiments.mechanism import mechanism as mechanism
    from .experiments.mpc import mpc as mpc
    from .experiments.pessimism import pessimism as pessimism
    from .experiments.scarring import scarring as scarring
    from .experiments.scarring_model import scarring_model as scarring_model
    from .experiments.shocks import shocks as shocks
    from .files.inputs import read_income_history as read_income_history
    from .files.inputs import read_initial_assets as read_initial_assets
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

__version__ = "0.2.0"

_EXPORTS = {
    "agents.anchor": ["Anchor"],
    "agents.anchoring": ["anchor"],
    "agents.households": ["Households"],
    "agents.network": ["Network"],
    "agents.population": ["Population"],
    "agents.pretraining": ["pretrain"],
    "agents.rational": ["RationalSolution", "solve"],
    "agents.simulation": ["simulate"],
    "agents.state": ["State", "allocate"],
    "bridges.hark": ["from_hark"],
    "bridges.sequence.wrap": ["sequence_block"],
    "experiments.convergence": ["convergence"],
    "experiments.cross_section": ["cross_section"],
    "experiments.mechanism": ["mechanism"],
    "experiments.mpc": ["mpc"],
    "experiments.pessimism": ["pessimism"],
    "experiments.scarring": ["scarring"],
    "experiments.scarring_model": ["scarring_model"],
    "experiments.shocks": ["shocks"],
    "files.inputs": ["read_income_history", "read_initial_assets"],
    "files.settings": ["load_config"],
    "macro.equilibrium": ["equilibrium"],
    "macro.jacobian": ["jacobian", "jacobian_dict"],
    "model.config": ["Config"],
    "model.errors": [
        "ConvergenceError",
        "DivergenceError",
        "InputError",
        "RlnumbaError",
        "RlnumbaWarning",
    ],
    "report.comparison": ["compare"],
    "report.output": ["figure", "write_report"],
    "studies.estimation": ["estimate"],
    "studies.evidence": ["evidence"],
    "studies.replication": ["replicate"],
    "studies.sensitivity": ["sensitivity"],
    "studies.sweep": ["sweep"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "kernels":
        return importlib.import_module(".kernels", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "kernels"]
