"""Networks before any training: random layers, and the anchored newborn."""

import functools
import math

import numpy as np

from ...model.checks import Floats
from ...model.config import Config
from ...model.errors import InputError
from ..solving.anchor import Anchor, economy
from ..solving.policy_value import rational_anchor
from .network import Network, calibration, pack, require_settings

# Nothing is fitted, so nothing is missed.
_NO_FIT = ("error", "policy_error", "mean_policy_error", "epochs", "attempts", "steps")


def random_layers(config: Config, rng: np.random.Generator) -> dict[str, Floats]:
    recipe, hidden, arrays = config.network, config.network.hidden, {}
    for name, shape in (("w1", (hidden, 2)), ("w2", (hidden, hidden)), ("w3", (hidden,))):
        fan_in = shape[-1] if recipe.init == "he" else 1
        arrays[name] = rng.normal(0.0, math.sqrt(2 / fan_in), shape)
    arrays["w1"] *= recipe.first_layer_scale
    return arrays


def blank_network(config: Config, seed: int, index: int) -> dict[str, Floats]:
    """The arrays of a seed's network number `index`, with an output of zero everywhere."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index, 0)))
    zeros = dict.fromkeys(("b1", "b2", "w3"), np.zeros(config.network.hidden))
    return (
        random_layers(config, rng)
        | zeros
        | {
            "b3": np.zeros(()),
            "input_mean": np.array([0.0, config.anchor.centre]),
            "input_scale": np.array([1.0, config.anchor.scale]),
        }
    )


@functools.lru_cache(maxsize=2)  # A solver asks for the same pool at every steady state.
def network_pool(config: Config, seed: int, count: int) -> Floats:
    """The kernel weights of a seed's first `count` blank networks. Callers share them."""
    weights = [pack(blank_network(config, seed, i), config.network.hidden) for i in range(count)]
    return np.array(weights, config.network.precision)


def anchored_network(
    config: Config, seed: int, index: int, anchor: Anchor | None = None
) -> Network:
    anchor = rational_anchor(config) if anchor is None else anchor
    if not isinstance(anchor, Anchor):
        raise InputError(f"anchor must come from rlnumba.anchor(), not be {type(anchor).__name__}")
    require_settings("anchor belongs", anchor.economy, economy(config))
    return Network(
        **blank_network(config, seed, index),
        calibration=calibration(config),
        fit=dict.fromkeys(_NO_FIT, 0.0),
        adam={},
        anchor=anchor,
    )
