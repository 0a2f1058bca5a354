"""The network that gives a household's expected value, its packed layout, and its file."""

import dataclasses
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...files.storing.archive import read_archive, write_archive
from ...files.storing.atomic import PathLike
from ...kernels.network import layout
from ...kernels.network.supervised import predict
from ...model.checks import Floats, floats, integer, state_indices
from ...model.config import MAX_HIDDEN, Config, departures
from ...model.errors import InputError
from ..solving.anchor import Anchor, economy, header, read_off

# Version 2 adds the anchor, and 3 the settings. A file has the lowest version that can hold it.
FORMAT_VERSION = 3
LEARNED = ("w1", "b1", "w2", "b2", "w3", "b3")
ARRAYS = (*LEARNED, "input_mean", "input_scale")


def calibration(config: Config) -> dict[str, Any]:
    """Return, by name, the settings that determine the expected value that a network stands for.

    A network stores them, so that its use in another economy can be refused. A fitted network,
    which gives the whole expected value, sees income levels and not state numbers, so the states
    are sorted by level, and renumbering them changes nothing. An anchored network gives only a
    departure from a fixed rational value, its anchor. It depends on the settings that determine the
    anchor (`economy`) and on how its savings input is centred and scaled.
    """
    if config.anchor.enabled:
        inputs = {"anchor.centre": config.anchor.centre, "anchor.scale": config.anchor.scale}
        return economy(config) | inputs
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


def recorded_settings(config: Config) -> dict[str, Any]:
    """Return the settings that differ from the paper's, by name, as a file would give them back."""
    return dict(json.loads(json.dumps(departures(config))))


def padded_shape(hidden: int) -> tuple[int, int]:
    """Return the shape of one household's packed weights, for `hidden` units a layer.

    The width is `hidden` rounded up to a multiple of the kernels' padding. There are `layout.W2`
    rows for the vectors, and then one row of the second layer's matrix for each unit.
    """
    width = -(-hidden // layout.PADDING) * layout.PADDING
    return layout.W2 + width, width


def views(weights: layout.Array, hidden: int) -> dict[str, Any]:
    """Return writable views, by `Network`'s names, of the arrays in one household's packed weights.

    The packed matrix has a row for each vector, at the index that `layout` names, and its columns
    beyond `hidden` are padding. It stores w1 and w2 with a row for each input, so they are
    transposed to (out, in). The output bias is the 0-dimensional view of its row's first entry. The
    row INPUTS holds the two inputs' means and then their two scales.
    """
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
    """Return the kernels' packed weight matrix for named `arrays`; those not given are zero.

    `views` gives each name's place in the matrix, for a network of `hidden` units a layer.
    """
    weights = np.zeros(padded_shape(hidden))
    for name, view in views(weights, hidden).items():
        view[...] = arrays.get(name, 0)
    return weights


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A household's expected value, usually from `pretrain`.

    It is ``EV = w3 @ relu(w2 @ relu(w1 @ z + b1) + b2) + b3``, where
    ``z = ([income, savings] - input_mean) / input_scale``. `fit` holds pre-training's
    held-out `error`, its `policy_error`, `epochs`, `attempts` and Adam `steps`.

    With an `anchor`, that formula gives the departure from it, in units of ȳ u'(ȳ), and its inputs
    are the state's feature and ``log(1 + (savings - limit) / ȳ)``.

    Parameters
    ----------
    w1 : (hidden, 2)
        The first layer's weights.
    w2 : (hidden, hidden)
        The second layer's, as (out, in).
    b1, b2, w3 : (hidden,)
        Their biases, and the output's weights.
    b3 : scalar
        The output's bias.
    input_mean, input_scale : (2,)
        For income and savings.
    calibration, fit, adam, anchor
        Filled in by `pretrain`: the settings that it was made for, its errors, its Adam moments,
        and any `Anchor`.
    settings
        Those of its config that differ from the paper's, by name. None if they are not known. A
        function that is given the network and no `config` warns of them.

    Examples
    --------
    >>> network = rlnumba.pretrain()
    >>> network.expected_value(income=1.0, savings=[0.0, 1.0, 2.0]).shape
    (3,)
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
    anchor: Anchor | None = None
    settings: dict[str, Any] | None = None  # A plain default also serves pickles that lack it.

    def __post_init__(self) -> None:
        """Store each array as finite floats, and refuse shapes that do not fit the length of b1.

        The views into an empty packed matrix serve only to give each array's required shape. A
        single number may come in any shape. Adam's moments, if any, stack two arrays of that shape.
        The dataclass is frozen, hence ``object.__setattr__``.
        """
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

    def __repr__(self) -> str:
        fit = f", fit error {self.fit['error']:.2g}" if "error" in self.fit else ""
        return f"Network({self.hidden} units{f', {self.anchor}' if self.anchor else fit})"

    @property
    def hidden(self) -> int:
        """The units in each hidden layer."""
        return len(self.b1)

    def expected_value(
        self,
        income: ArrayLike | None = None,
        savings: ArrayLike | None = None,
        *,
        state: ArrayLike | None = None,
    ) -> Floats:
        """Return EV, in utils, at income levels and savings that broadcast against each other.

        EV is next period's expected value, given today's income and savings. A network with an
        `anchor` (a fixed rational EV, to which its output is added) also takes the index of the
        income `state` in place of the income, as it must where states share a level. It answers for
        its anchor's first date.
        """
        given = state if income is None else income
        if savings is None or given is None or not (income is None or state is None):
            raise InputError("expected_value needs savings, and either income or state")
        if self.anchor is None and income is None:
            raise InputError("a fitted network sees the income level, not the state")
        first = floats("state" if income is None else "income", given)
        try:
            y, a = np.broadcast_arrays(first, floats("savings", savings))
        except ValueError as error:
            raise InputError(f"cannot pair income with savings: {error}") from error
        if self.anchor is None:
            return output(self, y, a)
        # An anchored network needs state indices in `y`, so find the state of each income level.
        levels = np.array(self.anchor.economy["income.levels"])
        if income is not None:
            matches = np.isclose(y[..., None], levels, rtol=1e-9, atol=0)
            if (matches.sum(axis=-1) != 1).any():
                raise InputError("income must be the level of exactly one state; or pass state=")
            y = matches.argmax(axis=-1)
        states = state_indices("state", y, len(levels))
        values = np.empty(a.shape)
        for s in np.unique(states):
            # EV is the anchor's value plus the network's departure from it.
            values[states == s] = sum(anchored_parts(self, s, a[states == s]))
        return values

    def with_weights(self, weights: layout.Array) -> "Network":
        """The network that one household's kernel `weights` hold, for the same calibration."""
        return dataclasses.replace(self, **views(weights, self.hidden), fit={}, adam={})

    def save(self, path: PathLike) -> None:
        """Write it to an ``.npz`` file, which later releases will read."""
        version = FORMAT_VERSION if self.settings else 2 if self.anchor else 1
        write_archive(path, version, network_arrays(self))

    @staticmethod
    def load(path: PathLike) -> "Network":
        """Read what `save`, or the command ``pretrain``, wrote."""
        with read_archive(path, FORMAT_VERSION, "network") as stored:
            return network_from_arrays(stored)


def network_arrays(network: Network) -> dict[str, Any]:
    """Return a network as the named arrays and JSON strings that an ``.npz`` file stores.

    They are its weights and input scaling (`ARRAYS`), any Adam moments under "adam_" and the
    weight's name, its calibration and fit statistics, and any anchor (the fixed expected value that
    the network's output is added to): its tables as an array, and the other attributes as JSON.
    Any settings that differ from the paper's are JSON too.
    """
    arrays = {name: getattr(network, name) for name in ARRAYS}
    arrays |= {f"adam_{name}": pair for name, pair in network.adam.items()}
    arrays |= {"settings": json.dumps(network.settings)} if network.settings else {}
    anchor = network.anchor
    if anchor is not None:
        description = {name: value for name, value in vars(anchor).items() if name != "tables"}
        arrays |= {"anchor_tables": anchor.tables, "anchor": json.dumps(description)}
    return arrays | {"calibration": json.dumps(network.calibration), "fit": json.dumps(network.fit)}


def network_from_arrays(stored: dict[str, Any]) -> Network:
    """Return the `Network` that the contents of an ``.npz`` file describe.

    `stored` must have the weights and input scaling (`ARRAYS`). It may have the calibration, fit
    statistics and settings as JSON, Adam's moments for the trained arrays (`LEARNED`) under "adam_"
    and their names, and an anchor: its tables as an array, and its other attributes as JSON.
    """
    anchor = None
    if "anchor" in stored:
        tables = floats("anchor_tables", stored["anchor_tables"])
        anchor = Anchor(tables, **json.loads(str(stored["anchor"])))
    return Network(
        **{name: stored[name] for name in ARRAYS},
        calibration=dict(json.loads(str(stored.get("calibration", "{}")))),
        fit=dict(json.loads(str(stored.get("fit", "{}")))),
        adam={name: stored[f"adam_{name}"] for name in LEARNED if "adam_w1" in stored},
        anchor=anchor,
        settings=dict(json.loads(str(stored["settings"]))) if "settings" in stored else None,
    )


def packed(network: Network) -> Floats:
    """Return a network's weights as the one padded matrix that the kernels take."""
    return pack({name: getattr(network, name) for name in ARRAYS}, network.hidden)


def output(network: Network, first: Floats, second: Floats) -> Floats:
    """Return the network's output, without any anchor, at two unscaled inputs of one shape."""
    values = np.empty(first.size)
    predict(packed(network), first.flatten(), second.flatten(), values)
    return values.reshape(first.shape)


def anchored_parts(network: Network, state: int, savings: Floats) -> tuple[Floats, Floats]:
    """Return an anchored network's rational EV*, and its learned departure from that, in utils.

    The household's expected value is the sum of the two. EV* is tabulated in the network's anchor,
    by date and income state. Both are for one income `state` at the anchor's first date, and have
    the shape of `savings`. The state's table has a header with the borrowing limit, mean income ȳ,
    a number that stands for the state ("feature"), the utility scale ȳu′(ȳ) and
    an offset. The network's inputs are the feature and log(1 + (savings - limit) / ȳ). Its output,
    like the table's EV* (the second result of `read_off`), is in units of the utility scale, and
    EV* also lacks the offset.
    """
    assert network.anchor is not None
    table = only_type(network.anchor)[0, state]
    scaled_savings = (savings - header(table, "limit")) / header(table, "mean_income")
    if scaled_savings.min() < 0:
        raise InputError(f"savings of {savings.min():g} lie below grid.min_assets")
    departure = output(
        network, np.full(scaled_savings.shape, header(table, "feature")), np.log1p(scaled_savings)
    )
    utility_scale = header(table, "utility_scale")
    return utility_scale * read_off(table, savings)[1] + header(
        table, "offset"
    ), utility_scale * departure


def only_type(anchor: Anchor) -> Floats:
    """Return the tables, ``(dates, states, rows, columns)``, of an anchor that has only one type.

    An anchor tabulates the rational expected value for each type of household, such as each
    discount factor. One with several types raises `InputError`, since the caller cannot tell which
    type a household is.
    """
    if len(anchor.tables) > 1:
        raise InputError(
            f"the anchor has {len(anchor.tables)} types; use Population(..., types=...) to say "
            "which each household is"
        )
    return anchor.tables[0]


def require_settings(what: str, made_for: dict[str, Any], wanted: dict[str, Any]) -> None:
    """Raise `InputError` if a setting in `wanted` differs, beyond rounding, from that in
    `made_for`.

    Both map settings' names to numbers or nested lists. A setting that `made_for` lacks passes, as
    a network built by hand records none. `what` completes the message, as in "anchor belongs".
    """
    for name, now in wanted.items():
        then = made_for.get(name, now)
        if np.shape(then) != np.shape(now) or not np.allclose(then, now, 1e-9, 1e-12):
            raise InputError(
                f"the {what} to another calibration: {name} was {then} and is now "
                f"{now}. Use the same settings, or make it again"
            )


def require_calibration(network: Network, config: Config) -> None:
    """Raise `InputError` if `network` was made for another economy or kind of learner.

    A fitted network gives a household's whole expected value. An anchored one gives only a
    departure from a fixed rational value, its `anchor`. The network must be of the kind that
    `config` asks for. `require_settings` then compares the settings that it recorded when it was
    made, such as β, the interest rate and incomes, with those of `config`.
    """
    if network.anchor and not config.anchor.enabled:
        raise InputError(
            "the network is anchored and the settings are not: pass the config that made it, or "
            "--preset anchored"
        )
    if config.anchor.enabled and not network.anchor:
        raise InputError("anchor.enabled is set, but the network was fitted and has no anchor")
    require_settings("network was fitted", network.calibration, calibration(config))
