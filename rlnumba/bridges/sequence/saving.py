"""A block's simulations as a file, whose format is in docs/formats.md.

The file holds what was measured, never the state of a simulation, so that it stays usable when the
way of simulating changes. Every result comes with the signature of the model that it was measured
in, and is used only for a model that matches it.
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from ...files.storing.archive import read_archive, write_archive
from ...files.storing.atomic import PathLike
from ...model.checks import Floats
from ...model.config import flatten
from ...model.errors import InputError
from .learning.internals import Histogram
from .learning.interpolation import Axis, Node
from .learning.jackknife import GROUPS, RATIONAL
from .learning.jacobian import SHORT_RUN, Response
from .learning.nonlinear import PathEffect
from .learning.steady_state import SteadyRun
from .rational.economy import Economy
from .rational.signatures import PORTABLE, Entry, Store, matches, numeric
from .simulations import Memory, Simulations

FORMAT_VERSION = 1
_KIND = "saved block"
# The settings that say what a learner is. The rest of a config does not reach the block.
LEARNER_SETTINGS = (
    *("learning.rate", "learning.decay", "learning.optimizer", "learning.argmax"),
    *("network.hidden", "network.precision", "network.init", "network.first_layer_scale"),
    *("anchor.centre", "anchor.scale", "anchor.step"),
)

Record = dict[str, Any]  # JSON's types, and arrays


def save(memory: Memory, path: PathLike) -> None:
    """Write all that has been simulated to the .npz file `path`, atomically.

    Its entry ``contents`` is JSON text, in which ``{"$array": name}`` stands for another entry.
    """
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        name = f"array_{len(arrays)}"
        arrays[name] = np.asarray(value)
        return {"$array": name}

    economies = memory.economies
    memory.simulations(None)  # Its settings are written even if nothing has been simulated.
    contents = {
        "kind": _KIND,
        "model": _names(economies.household.block),
        "asset": economies.household.asset,
        "example": _example(economies.latest) or memory.loaded_example,
        "learners": [
            {"name": name, "settings": _settings(memory, name), **_written(simulations)}
            for name, simulations in memory.by_learner.items()
            if name != RATIONAL
        ],
    }
    text = json.dumps(contents, default=set_aside)
    write_archive(path, FORMAT_VERSION, arrays | {"contents": text})


def load(memory: Memory, path: PathLike) -> None:
    """Put the simulations in the file `path` ahead of any in `memory`.

    Raises `InputError`, and changes nothing, if the file is damaged or is for another model or
    learner. Results for one of `across_learners`'s learners are skipped if it has since changed.
    """
    with read_archive(path, FORMAT_VERSION, _KIND) as arrays:

        def with_arrays(item: Record) -> Any:
            return arrays[item["$array"]] if "$array" in item else item

        contents = json.loads(str(arrays["contents"]), object_hook=with_arrays)
        if contents["kind"] != _KIND:
            raise InputError(f"it holds a {contents['kind']}")
        household = memory.economies.household
        _require_same(contents["model"], _names(household.block))
        if household.asset and contents["asset"]:
            _require_same({"asset": contents["asset"]}, {"asset": household.asset})
        learners = {}
        for learner in contents["learners"]:
            name = learner["name"]
            if name is None:
                _require_same(learner["settings"], _settings(memory, None))
            elif name not in memory.options.other_learners:
                continue
            if learner["settings"] == _settings(memory, name):
                learners[name] = _read(learner, len(contents["model"]["columns"]))
        _require_same_solution(memory, contents["example"])
        asset = contents["asset"]
    memory.loaded_example = contents["example"]
    if asset is not None:
        memory.economies.use_asset(asset)
    for name, (steady_nodes, response_nodes, runs, responses, paths) in learners.items():
        simulations = memory.simulations(name)
        simulations.steady_states.interpolator.put_first(steady_nodes)
        simulations.jacobians.interpolator.put_first(response_nodes)
        simulations.steady_states.runs.put_first(runs)
        simulations.jacobians.responses.put_first(responses)
        simulations.paths.shocked.put_first(paths)


def _names(block: Any) -> Record:
    """Return the names of a ``HetBlock``'s inputs, its assets, and its outputs in array order."""
    hetoutputs = block.hetoutputs.outputs if block.hetoutputs else ()
    return {
        "inputs": sorted(block.M.inv @ block.inputs),
        "assets": list(block.policy),
        "columns": [*block.backward_fun.outputs, *hetoutputs],
    }


def _settings(memory: Memory, learner: str | None) -> Record:
    """Return all the options that a `learner`'s results depend on, as JSON would give them back."""
    settings, options = memory.settings(learner), memory.options
    config = flatten(settings.config.to_dict())
    record = {name: config[name] for name in LEARNER_SETTINGS}
    record |= {"agents": settings.agents, "lifetime": settings.lifetime, "seed": settings.seed}
    record |= {"control_variate": settings.control_variate}
    return json.loads(json.dumps(record | {"foresight": options.foresight, "reuse": options.reuse}))


def _require_same(saved: Record, present: Record) -> None:
    """Raise `InputError` if any entry of `saved` differs from this block's, in `present`."""
    for name, value in saved.items():
        if present[name] != value:
            raise InputError(
                f"it was saved with {name} = {value!r}, and this block has {present[name]!r}. "
                "Wrap the same household with the same options, or simulate again"
            )


def _example(economy: Economy | None) -> Record | None:
    """Return the inputs and signature of `economy`, or None unless the file can hold its inputs."""
    if economy is None or not all(map(_can_be_written, economy.inputs.values())):
        return None
    return {"inputs": economy.inputs, "options": economy.options, "signature": economy.signature}


def _can_be_written(value: Any) -> bool:
    """Return whether an input comes back from the file as the same kind of thing."""
    if type(value) is dict:
        return all(isinstance(x, str) for x in value) and all(map(_can_be_written, value.values()))
    if type(value) is list:
        return all(map(_can_be_written, value))
    if isinstance(value, np.ndarray | np.generic):
        return numeric(value) is not None
    return value is None or type(value) in (str, bool, int, float)


def _require_same_solution(memory: Memory, example: Record | None) -> None:
    """Solve the model at the file's `example`, and raise `InputError` if the result differs."""
    if example is None:
        return
    inputs, options = example["inputs"], example["options"]
    try:
        solved = Economy(memory.economies.household, inputs, options).signature
    except Exception:  # A user's block can fail in any way.
        solved = np.zeros(0)
    if not matches(solved, _floats(example["signature"], None), PORTABLE):
        raise InputError(
            "it is for another model: at the same inputs, this block's functions or utility= "
            "give other results. Wrap the same household, or simulate again"
        )


def _written(simulations: Simulations) -> Record:
    """Return one learner's nodes and measured results, as the file holds them."""

    def entries(store: Store[Any], fields: Callable[[Any], Record]) -> list[Record]:
        return [
            {"label": x.label, "signature": x.signature} | fields(x.result) for x in store.entries
        ]

    steady_states, jacobians, paths = simulations
    return {
        "steady_nodes": [_written_node(node) for node in steady_states.interpolator.nodes],
        "response_nodes": [_written_node(node) for node in jacobians.interpolator.nodes],
        "steady_states": entries(steady_states.runs, _written_run),
        "responses": entries(
            jacobians.responses,
            lambda x: {"loadings": x.loadings, "short_run": x.short_run, "long_run": x.long_run},
        ),
        "paths": entries(
            paths.shocked, lambda x: {"shocks": list(x.shocks.items()), "effect": x.effect}
        ),
    }


def _written_node(node: Node) -> Record:
    return {
        "inputs": node.inputs,
        "options": node.options,
        "signature": node.choice_signature,
        "radius": node.radius,
        "step": node.step,
        "axes": [
            {"input": name, "step": np.asarray(step), "used": n in node.used_axes}
            for n, (name, step) in enumerate(node.axes)
        ],
        "without_axis": sorted(node.without_axis),
    }


def _written_run(run: SteadyRun) -> Record:
    """Return a steady state's results, with each group's histogram at the occupied cells alone."""
    by_group = run.histogram_by_group()
    cells = np.flatnonzero(
        (by_group.closing != 0).any(axis=0) | (by_group.opening != 0).any(axis=0)
    )
    return {
        "households": run.households,
        "drifting": run.drifting,
        "effect": run.effect,
        "final_effect": run.final_effect,
        "distribution": run.mixed_distribution,
        "cells": cells,
        "histogram": {name: field[..., cells] for name, field in by_group._asdict().items()},
    }


def _floats(value: Any, *shape: int | None) -> Floats:
    """Return `value` as floats, or raise `ValueError` unless it has `shape`; None is any length."""
    array = np.asarray(value, float)
    if any(wanted not in (None, length) for wanted, length in zip(shape, array.shape, strict=True)):
        raise ValueError(f"an array has the shape {array.shape}")
    return array


def _read(learner: Record, columns: int) -> tuple[Any, ...]:
    """Return a learner's two lists of nodes, and its steady states, responses and paths.

    `columns` is the number of the block's outputs. Effects have one entry more, for the share of
    learners at an end of the belief grid. Raises `ValueError` if an array has a wrong shape.
    """

    def run(item: Record) -> SteadyRun:
        """Return a steady state's results, with the histogram put back on the whole grid."""
        distribution, cells = np.asarray(item["distribution"], float), item["cells"]
        if not np.isin(cells, np.arange(distribution.size)).all():
            raise ValueError("a histogram is off the grid")
        by_group = Histogram(
            *(np.zeros((GROUPS, *rows, distribution.size)) for rows in ((), (), (columns,)))
        )
        for name, field in by_group._asdict().items():
            field[..., cells] = _floats(item["histogram"][name], *field.shape[:-1], len(cells))
        effects = [_floats(item[x], GROUPS, columns + 1) for x in ("effect", "final_effect")]
        households, drifting = int(item["households"]), bool(item.get("drifting"))
        return SteadyRun(effects[0], effects[1], [], distribution, households, by_group, drifting)

    def response(item: Record) -> Response:
        """Return the responses to one input's basis shocks, without the shocks themselves."""
        loadings, long_run = _floats(item["loadings"], None, None), item["long_run"]
        shape = (GROUPS, loadings.shape[1])
        if long_run is not None:
            long_run = _floats(long_run, *shape, None, columns + 1)
        return Response(
            [], loadings, _floats(item["short_run"], *shape, SHORT_RUN, columns + 1), long_run
        )

    def path(item: Record) -> PathEffect:
        shocks = {name: np.asarray(shock, float) for name, shock in item["shocks"]}
        return PathEffect(
            shocks, _floats(item["effect"], GROUPS, int(item["label"]), columns + 1), []
        )

    def entries(kind: str, result: Callable[[Record], Any]) -> list[Entry[Any]]:
        return [
            Entry(x["label"], _floats(x["signature"], None), PORTABLE, result(x))
            for x in learner[kind]
        ]

    return (
        [_read_node(item) for item in learner["steady_nodes"]],
        [_read_node(item) for item in learner["response_nodes"]],
        entries("steady_states", run),
        entries("responses", response),
        entries("paths", path),
    )


def _read_node(item: Record) -> Node:
    """Return the node that `_written_node` describes. Its centre is solved when first needed."""
    axes = [Axis(axis["input"], np.asarray(axis["step"], float)[()]) for axis in item["axes"]]
    return Node(
        dict(item["inputs"]),
        dict(item["options"]),
        _floats(item["signature"], None),
        float(item["radius"]),
        float(item["step"]),
        axes,
        {n for n, axis in enumerate(item["axes"]) if axis["used"]},
        set(item["without_axis"]),
    )
