"""A grid of settings times seeds that survives being killed."""

import contextlib
import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..agents.kinds.catalogue import Agent, Kind, kind
from ..agents.kinds.custom import code_digest
from ..agents.networks.pretraining import pretrain
from ..experiments.scarring import AS_PUBLISHED
from ..files.storing.atomic import PathLike, write_json
from ..files.storing.cache import digest, source_digest
from ..model.checks import integer, number
from ..model.config import PAPER, Config, check_setting, flatten
from ..model.errors import InputError, RlnumbaError, note
from ..model.published import HEADLINE
from ..progress.tasks import showing, track
from ..runtime.cluster import as_finished, executor_for
from ..runtime.scope import running, scoped
from ..runtime.threads import parallel_map
from .ensemble import MAX_REPLICATIONS, replications_of

MAX_CELLS = 100_000
FORMAT_VERSION = 1
RESULTS = (*HEADLINE, "share_at_top", "fit_error")
Result = dict[str, Any]


def _code() -> str:
    layers = ("kernels", "model", "agents", "experiments")
    return source_digest(*(f"{layer}/**/*.py" for layer in layers), "studies/ensemble.py")


def run_cell(config: Config, seed: int, agent: Kind, replications: int, code: str) -> Result:
    """One cell, on one thread. All that it needs is in its arguments."""
    if code != _code():
        raise InputError("this worker has another version of rlnumba than the client")
    with running(threads=1), showing(False):
        network = pretrain(config, seed) if agent.has_network else None
        draws = replications_of(config, seed, replications, [network], [agent], AS_PUBLISHED)
    draws["fit_error"] = network.fit["error"] if network else math.nan
    means = {name: float(draws[name].mean()) for name in RESULTS}
    return {name: None if math.isnan(mean) else mean for name, mean in means.items()}


def _load(path: Path) -> Result | None:
    """A saved cell, unless it is missing or damaged."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        saved = json.loads(path.read_text(encoding="utf-8"))
        if saved["checksum"] == digest(path.stem, saved["result"]):
            return dict(saved["result"])
    return None


def _save(path: Path, config: Config, seed: int, result: Result) -> None:
    cell = {"format_version": FORMAT_VERSION, "config": config.to_dict(), "seed": seed}
    write_json(path, cell | {"result": result, "checksum": digest(path.stem, result)})


def _describe(error: BaseException) -> str:
    return str(error) if isinstance(error, RlnumbaError) else f"{type(error).__name__}: {error}"


def _axes(
    grid: Mapping[str, Iterable[Any]], seeds: Sequence[int], agent: Kind
) -> dict[str, list[Any]]:
    axes = {}
    for name, values in flatten(grid).items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"give a list of values for {name}, not {values!r}")
        values = itertools.islice(values, MAX_CELLS + 1)
        if agent.owns(name):
            axes[name] = [number(name, value) for value in values]
        else:
            axes[check_setting(name)] = [np.asarray(v, dtype=object).tolist() for v in values]
    axes["seed"] = [integer("seed", seed) for seed in itertools.islice(seeds, MAX_CELLS + 1)]
    cells = math.prod(map(len, axes.values()))
    if not 1 <= cells <= MAX_CELLS:
        count = f"{cells:,} or more" if cells else "no"
        raise InputError(f"the sweep has {count} cells; the limit is 1 to {MAX_CELLS:,}")
    return axes


@scoped
def sweep(
    grid: Mapping[str, Iterable[Any]],
    config: Config = PAPER,
    seeds: Sequence[int] = (0,),
    *,
    agent: Agent = "learner",
    replications: int = 20,
    folder: PathLike | None = None,
    scheduler: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The headline statistics at every combination of settings and seeds.

    Parameters
    ----------
    grid
        Values for each setting, as ``{"learning.rate": [5e-4, 1e-3]}``.
    seeds
        Each gives one network and its households.
    agent
        A kind of household. The `grid` may also vary a class's own free parameters.
    replications
        Paper-sized samples that a cell averages.
    folder
        Where finished cells are kept, so that the same call resumes.
    scheduler
        A Dask client, cluster or scheduler's address, or any `concurrent.futures` executor.

    Returns
    -------
    DataFrame
        A row for each cell: its settings, `seed`, the statistics, and an `error` if it failed.
        Failed cells are tried again on the next call.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> table = rlnumba.sweep({"learning.rate": [0.005, 0.02]}, config, replications=4)
    >>> len(table)
    2
    """
    chosen = kind(agent)
    axes = _axes(grid, seeds, chosen)
    source = chosen.name if isinstance(chosen.maker, str) else code_digest(chosen.maker)
    if source is None and folder is not None:
        folder = None
        note(f"cells are not kept, since {chosen.name} is not at the top level of a file")
    replications = integer("replications", replications, 1, MAX_REPLICATIONS)
    cells = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    keys, results, tasks = [], {}, {}
    for position, cell in enumerate(cells):
        try:
            who, own = chosen.changed(config, {name: cell[name] for name in axes if name != "seed"})
        except InputError as error:
            keys.append(str(position))
            results[keys[-1]] = {"error": str(error)}
            continue
        task = (own, cell["seed"], who, replications, _code())
        keys.append(digest(own.to_dict(), cell["seed"], source, who.values, task[3:]))
        if folder is not None and (saved := _load(Path(folder, f"{keys[-1]}.json"))):
            results[keys[-1]] = saved
        else:
            tasks[keys[-1]] = task
    if tasks:
        results |= _run(tasks, folder, scheduler)

    rows = [cell | {"error": ""} | results[key] for cell, key in zip(cells, keys, strict=True)]
    table = pd.DataFrame(rows).reindex(columns=[*axes, *RESULTS, "error"])
    if len(failed := table[table["error"] != ""]):
        note(f"{len(failed)} of {len(table)} cells failed; the first: {failed['error'].iloc[0]}")
    return table.astype(dict.fromkeys(RESULTS, float))


def _run(tasks: dict[str, Any], folder: PathLike | None, scheduler: Any) -> dict[str, Result]:
    """Return each cell's result or error by its key, saving results in `folder` as they arrive.

    `tasks` holds the arguments of `run_cell` by key. They run on local threads, or on `scheduler`.
    """
    results: dict[str, Result] = {}

    def collect(key: str, outcome: Callable[[], Result]) -> None:
        try:
            results[key] = outcome()
        except CancelledError:
            results[key] = {"error": "the scheduler cancelled this cell or went away"}
        except Exception as error:  # Whatever one cell does, the others go on.
            results[key] = {"error": _describe(error)}
        else:
            if folder is not None:
                config, seed, *_ = tasks[key]
                _save(Path(folder, f"{key}.json"), config, seed, results[key])

    if scheduler is None:
        # Each cell limits BLAS too, but cells that overlap would restore each other's limits.
        with threadpool_limits(1, "blas"):
            parallel_map(lambda key: collect(key, lambda: run_cell(*tasks[key])), tasks, "Cells")
        return results
    with executor_for(scheduler) as executor:
        futures = {executor.submit(run_cell, *task): key for key, task in tasks.items()}
        try:
            for future in track(as_finished(futures), "Cells", len(futures)):
                collect(futures[future], future.result)
        finally:
            for future in futures:
                future.cancel()
    return results
