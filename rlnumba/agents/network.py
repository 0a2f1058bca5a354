"""A fitted network and its file."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..files.archive import read_archive, write_archive
from ..files.atomic import PathLike
from ..kernels import layout
from ..kernels.fit import predict
from ..model.checks import Floats, floats, integer
from ..model.config import MAX_HIDDEN, Config
from ..model.errors import InputError

FORMAT_VERSION = 1
LEARNED = ("w1", "b1", "w2", "b2", "w3", "b3")
ARRAYS = (*LEARNED, "input_mean", "input_scale")


def calibration(config: Config) -> dict[str, Any]:
    """The settings that define the expected value, with income states in rising order."""
    order = np.argsort(config.income.levels, kind="stable")
    return {
        "household.beta": config.household.beta,
        "household.interest_rate": config.household.interest_rate,
        "household.risk_aversion": config.household.risk_aversion,
        "income.levels": sorted(config.income.levels),
        "income.transition": np.array(config.income.transition)[np.ix_(order, order)].tolist(),
        "grid.min_assets": config.grid.min_assets,
        "grid.max_assets": config.grid.max_assets,
    }


def padded_shape(hidden: int) -> tuple[int, int]:
    """The shape of one household's weights in the kernels."""
    width = -(-hidden // layout.PADDING) * layout.PADDING
    return layout.W2 + width, width


def views(weights: layout.Array, hidden: int) -> dict[str, layout.Array]:
    """The named arrays inside one household's kernel weights."""
    return {
        "w1": weights[layout.W1_INCOME : layout.W1_SAVINGS + 1, :hidden].T,
        "b1": weights[layout.B1, :hidden],
        "w2": weights[layout.W2 : layout.W2 + hidden, :hidden].T,
        "b2": weights[layout.B2, :hidden],
        "w3": weights[layout.W3, :hidden],
        "b3": weights[layout.B3, 0, ...],
        "input_mean": weights[layout.INPUTS, :2],
        "input_scale": weights[layout.INPUTS, 2:4],
    }


def pack(arrays: dict[str, Any], hidden: int) -> Floats:
    """Named arrays as kernel weights; those not given are zero."""
    weights = np.zeros(padded_shape(hidden))
    for name, view in views(weights, hidden).items():
        view[...] = arrays.get(name, 0)
    return weights


@dataclass(frozen=True, eq=False)
class Network:
    """``EV = w3 @ relu(w2 @ relu(w1 @ z + b1) + b2) + b3``.

    Here ``z = ([income, savings] - input_mean) / input_scale``. `fit` holds pre-training's
    held-out `error`, its `policy_error`, `epochs`, `attempts` and Adam `steps`.
    """

    w1: Floats
    b1: Floats
    w2: Floats
    b2: Floats
    w3: Floats
    b3: Floats
    input_mean: Floats
    input_scale: Floats
    calibration: dict[str, Any] = field(default_factory=dict)
    fit: dict[str, float] = field(default_factory=dict)
    adam: dict[str, Floats] = field(default_factory=dict, repr=False)  # both moments, by array

    def __post_init__(self) -> None:
        hidden = integer("the hidden width", np.size(self.b1), 1, MAX_HIDDEN)
        for name, view in views(np.empty(padded_shape(hidden)), hidden).items():
            array = floats(name, getattr(self, name))
            if array.shape != view.shape and not array.size == view.size == 1:
                raise InputError(f"{name} must have shape {view.shape}, not {array.shape}")
            object.__setattr__(self, name, array.reshape(view.shape))
            if name in self.adam and floats(name, self.adam[name]).shape != (2, *view.shape):
                raise InputError(f"the Adam moments of {name} have the wrong shape")
        if self.input_scale.min() <= 0:
            raise InputError("input_scale must be positive")

    @property
    def hidden(self) -> int:
        return len(self.b1)

    def expected_value(self, income: ArrayLike, savings: ArrayLike) -> Floats:
        """EV at income levels and savings that broadcast against each other."""
        try:
            y, a = np.broadcast_arrays(floats("income", income), floats("savings", savings))
        except ValueError as error:
            raise InputError(f"cannot pair income with savings: {error}") from error
        values = np.empty(y.size)
        predict(packed(self), y.flatten(), a.flatten(), values)
        return values.reshape(y.shape)

    def with_weights(self, weights: layout.Array) -> "Network":
        """The network that one household's kernel `weights` hold, for the same calibration."""
        return Network(**views(weights, self.hidden), calibration=self.calibration, fit={}, adam={})

    def save(self, path: PathLike) -> None:
        write_archive(path, FORMAT_VERSION, network_arrays(self))

    @staticmethod
    def load(path: PathLike) -> "Network":
        with read_archive(path, FORMAT_VERSION, "network") as stored:
            return network_from_arrays(stored)


def network_arrays(network: Network) -> dict[str, Any]:
    arrays = {name: getattr(network, name) for name in ARRAYS}
    arrays |= {f"adam_{name}": pair for name, pair in network.adam.items()}
    return arrays | {"calibration": json.dumps(network.calibration), "fit": json.dumps(network.fit)}


def network_from_arrays(stored: dict[str, Any]) -> Network:
    return Network(
        **{name: stored[name] for name in ARRAYS},
        calibration=dict(json.loads(str(stored.get("calibration", "{}")))),
        fit=dict(json.loads(str(stored.get("fit", "{}")))),
        adam={name: stored[f"adam_{name}"] for name in LEARNED if "adam_w1" in stored},
    )


def packed(network: Network) -> Floats:
    return pack({name: getattr(network, name) for name in ARRAYS}, network.hidden)


def require_calibration(network: Network, config: Config) -> None:
    """Refuse a network that was fitted to another economy."""
    for name, ours in calibration(config).items():
        theirs = network.calibration.get(name, ours)
        if np.shape(theirs) != np.shape(ours) or not np.allclose(theirs, ours, 1e-9, 1e-12):
            raise InputError(
                f"the network was fitted to another calibration: {name} was {theirs} and is now "
                f"{ours}. Use the same settings, or pre-train again"
            )
