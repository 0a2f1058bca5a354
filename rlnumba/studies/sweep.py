"""Running a grid of settings and seeds, in a way that can resume after being killed.

A cell is one combination of settings and a seed. Each finished cell is saved in its own JSON file,
named by a hash of everything that determines its result, so a stale result is never reused.
"""

import contextlib
import functools
import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, NamedTuple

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
from .ensemble import MAX_REPLICATIONS, run_replications

MAX_CELLS = 100_000
FORMAT_VERSION = 1
RESULT_COLUMNS = (*HEADLINE, "share_at_top", "fit_error")
Result = dict[str, Any]  # a cell's `RESULT_COLUMNS`, or else its "error"


class _CellArguments(NamedTuple):
    """The arguments of `run_cell`, in order."""

    config: Config
    seed: int
    household_kind: Kind
    replications: int
    code_version: str


def _code_version() -> str:
    """Return a hash of the source files on which a cell's result depends."""
    layers = ("kernels", "model", "agents", "experiments")
    return source_digest(*(f"{layer}/**/*.py" for layer in layers), "studies/ensemble.py")


def run_cell(
    config: Config, seed: int, household_kind: Kind, replications: int, code_version: str
) -> Result:
    """Return the means of `RESULT_COLUMNS` over `replications` samples of the paper's size.

    The columns are the paper's 25 headline statistics, the share of choices at the top of the
    savings grid, and pre-training's held-out error. All samples share the one network that `seed`
    gives. An undefined mean is None, since the result is saved as JSON, which has no NaN.

    This may run on another machine, so it takes all that it needs as arguments, and raises
    InputError unless the caller's hash of the source, `code_version`, is this machine's too. Cells
    run side by side, so each takes one thread and shows no progress.
    """
    if code_version != _code_version():
        raise InputError("this worker has another version of rlnumba than the client")
    with running(threads=1), showing(False):
        network = pretrain(config, seed) if household_kind.has_network else None
        draws = run_replications(
            config, seed, replications, [network], [household_kind], AS_PUBLISHED
        )
    draws["fit_error"] = network.fit["error"] if network else math.nan
    means = {name: float(draws[name].mean()) for name in RESULT_COLUMNS}
    return {name: None if math.isnan(mean) else mean for name, mean in means.items()}


def _load_cell(path: Path) -> Result | None:
    """Return the result saved in the JSON file `path`, or None if it is missing or damaged.

    The file holds one cell of a sweep: the statistics for one combination of settings and a seed.
    Its checksum is a hash of the file's stem and the result, so a file that was renamed, or whose
    result was edited, counts as damaged. The caller then runs the cell again.
    """
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        saved = json.loads(path.read_text(encoding="utf-8"))
        if saved["checksum"] == digest(path.stem, saved["result"]):
            return dict(saved["result"])
    return None


def _save_cell(path: Path, config: Config, seed: int, result: Result) -> None:
    """Write `result` atomically, with its settings and the checksum that `_load_cell` verifies."""
    cell = {"format_version": FORMAT_VERSION, "config": config.to_dict(), "seed": seed}
    write_json(path, cell | {"result": result, "checksum": digest(path.stem, result)})


def _error_message(error: BaseException) -> str:
    """Return the error's message, after the name of its type unless it is one of ours."""
    return str(error) if isinstance(error, RlnumbaError) else f"{type(error).__name__}: {error}"


def _checked_axes(
    grid: Mapping[str, Iterable[Any]], seeds: Sequence[int], household_kind: Kind
) -> dict[str, list[Any]]:
    """Return a list of values for each axis of a sweep: the names in `grid`, and then "seed".

    `grid` may be nested by section, and `flatten` gives it dotted names. A name is a parameter of
    a user's class (`owns`), whose values must be numbers, or else must be a known setting, whose
    values are turned from NumPy's types into Python's, so that they can be hashed and saved as
    JSON; they are validated later, cell by cell. InputError is raised unless the axes make from 1
    to `MAX_CELLS` combinations. No axis is read further than that, so a huge one fails at once.
    """
    axes = {}
    for name, values in flatten(grid).items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"give a list of values for {name}, not {values!r}")
        values = itertools.islice(values, MAX_CELLS + 1)
        if household_kind.owns(name):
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
    """Return the paper's headline statistics at every combination of settings and seeds.

    Each combination is a cell, and cells run in parallel. A saved cell is reused only for the same
    settings, seed, kind of household, number of replications and source code. A cell whose settings
    are invalid, or whose run fails, records the error and does not stop the others.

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
    # The decorator `scoped` applies `threads` and `progress`.
    household_kind = kind(agent)
    # A list of values for each setting, with the seeds as a last axis called "seed".
    axes = _checked_axes(grid, seeds, household_kind)
    # One of our kinds is identified by its name, and a user's class by a hash of its source.
    kind_id: str | None = household_kind.name
    if not isinstance(household_kind.maker, str):
        kind_id = code_digest(household_kind.maker)
    if kind_id is None and folder is not None:
        folder = None
        note(f"cells are not kept, since {household_kind.name} is not at the top level of a file")
    replications = integer("replications", replications, 1, MAX_REPLICATIONS)
    cells = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]

    keys = []  # one for each cell; equal cells share a key, and so run once
    results: dict[str, Result] = {}
    to_run: dict[str, _CellArguments] = {}
    for position, cell in enumerate(cells):
        seed, changes = cell["seed"], {name: cell[name] for name in axes if name != "seed"}
        try:
            # A change goes to the kind if it is an attribute of a user's class, or else to the
            # config.
            cell_kind, cell_config = household_kind.changed(config, changes)
        except InputError as error:
            key = str(position)  # Invalid settings give no config to hash.
            results[key] = {"error": str(error)}
        else:
            version = _code_version()
            key = digest(
                cell_config.to_dict(), seed, kind_id, cell_kind.values, (replications, version)
            )
            if folder is not None and (saved := _load_cell(Path(folder, f"{key}.json"))):
                results[key] = saved
            else:
                to_run[key] = _CellArguments(cell_config, seed, cell_kind, replications, version)
        keys.append(key)
    if to_run:
        # This simulates the cells, and saves each success in `folder` as it finishes.
        results |= _run_cells(to_run, folder, scheduler)

    rows = [cell | {"error": ""} | results[key] for cell, key in zip(cells, keys, strict=True)]
    table = pd.DataFrame(rows).reindex(columns=[*axes, *RESULT_COLUMNS, "error"])
    errors = table["error"][table["error"] != ""]
    if len(errors):
        note(f"{len(errors)} of {len(table)} cells failed; the first: {errors.iloc[0]}")
    return table.astype(dict.fromkeys(RESULT_COLUMNS, float))


def _run_cells(
    cells: dict[str, _CellArguments], folder: PathLike | None, scheduler: Any
) -> dict[str, Result]:
    """Run the cells, and return by key each one's statistics, or ``{"error": message}``.

    A cell is one combination of settings and a seed in a sweep, and its key is a hash that names
    its file. `cells` holds the arguments of `run_cell`, which simulates one. They run on local
    threads if `scheduler` is None, and otherwise on its executor. Each success is saved in
    `folder`, if there is one, as soon as it arrives, so that a killed sweep loses only the cells
    under way. If the wait is interrupted, cells still queued on the scheduler are cancelled.
    """
    results: dict[str, Result] = {}

    def record(key: str, get_result: Callable[[], Result]) -> None:
        """Call `get_result`, which runs or waits for cell `key`, and put its outcome in `results`.

        A failure is recorded as an "error" message and not raised, so that the other cells go on.
        Only a success is saved in `folder`, so a failed cell is tried again by the next sweep.
        """
        try:
            results[key] = get_result()
        except CancelledError:
            results[key] = {"error": "the scheduler cancelled this cell or went away"}
        except Exception as error:
            results[key] = {"error": _error_message(error)}
        else:
            if folder is not None:
                cell = cells[key]
                _save_cell(Path(folder, f"{key}.json"), cell.config, cell.seed, results[key])

    def run_locally(key: str) -> None:
        record(key, functools.partial(run_cell, *cells[key]))

    if scheduler is None:
        # Each cell limits BLAS too, but cells that overlap would restore each other's limits.
        with threadpool_limits(1, "blas"):
            parallel_map(run_locally, cells, "Cells")
        return results
    with executor_for(scheduler) as executor:
        key_of = {executor.submit(run_cell, *arguments): key for key, arguments in cells.items()}
        try:
            for future in track(as_finished(key_of), "Cells", len(key_of)):
                record(key_of[future], future.result)
        finally:
            for future in key_of:
                future.cancel()
    return results
