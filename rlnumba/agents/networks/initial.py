"""Networks before any training: random layers, and the anchored newborn."""

import functools
import math

import numpy as np

from ...model.checks import Floats
from ...model.config import Config
from ...model.errors import InputError
from ..solving.anchor import Anchor, economy
from ..solving.policy_value import rational_anchor
from .network import Network, calibration, pack, recorded_settings, require_settings

# Nothing is fitted, so nothing is missed.
_NO_FIT = ("error", "policy_error", "mean_policy_error", "epochs", "attempts", "steps")


def random_layers(config: Config, rng: np.random.Generator) -> dict[str, Floats]:
    """Return normal random weights for the two hidden layers and the output: w1, w2 and w3.

    Their variance is 2 / (the layer's inputs) with He initialisation, and otherwise 2. The first
    layer, whose two inputs are income and savings, is then multiplied by
    ``network.first_layer_scale``.
    """
    settings = config.network
    hidden = settings.hidden
    arrays = {}
    for name, shape in (("w1", (hidden, 2)), ("w2", (hidden, hidden)), ("w3", (hidden,))):
        fan_in = shape[-1] if settings.init == "he" else 1
        arrays[name] = rng.normal(0.0, math.sqrt(2 / fan_in), shape)
    arrays["w1"] *= settings.first_layer_scale
    return arrays


def blank_network(config: Config, seed: int, index: int) -> dict[str, Floats]:
    """Return the named arrays of a seed's network number `index`, whose output is zero everywhere.

    The hidden layers' weights are random, so that there are features to learn with, but the output
    weights w3 and all biases are zero. An anchored household's expected value is the rational one
    (its anchor) plus this output, so it is born rational. The first input, a number that stands for
    the income state, is already standardised. The second, log(1 + (savings - limit) / mean income),
    is centred and scaled by the anchor's settings.
    """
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
    """Return the packed weights, ``(count, rows, width)``, of a seed's first blank networks.

    The array is cached and shared between callers, who must not change it.
    """
    weights = [pack(blank_network(config, seed, i), config.network.hidden) for i in range(count)]
    return np.array(weights, config.network.precision)


def anchored_network(
    config: Config, seed: int, index: int, anchor: Anchor | None = None
) -> Network:
    """Return an anchored newborn's network: `anchor`, plus a blank network whose output is zero.

    An anchor is a fixed table of expected values, and the network learns departures from it. It is
    by default the rational one for `config`. One made for other preferences, incomes or limits is
    refused by `require_settings`. `seed` and `index` fix the random hidden layers. The result
    records the settings that it is valid for (`calibration`). Nothing is fitted, so all fit
    statistics are zero and there are no Adam moments.
    """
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
        settings=recorded_settings(config),
    )
