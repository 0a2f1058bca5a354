"""Running a grid of settings and seeds, in a way that can resume after being killed.

A cell is one combination of settings and a seed. Each finished cell is saved in its own JSON file,
named by a hash of everything that determines its result, so a stale result is never reused.
A user's class enters that hash by its fingerprint, a hash of its loaded code and values.
"""

import contextlib
import functools
import itertools
import json
import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..agents.kinds.catalogue import Agent, Kind, kind
from ..agents.networks.pretraining import pretrain
from ..experiments.mpc import periods_in_a_quarter
from ..experiments.scarring import AS_PUBLISHED
from ..files.storing.atomic import PathLike, write_json
from ..files.storing.cache import digest, source_digest
from ..files.storing.export import marked_with_period
from ..model.checks import integer, number
from ..model.config import PAPER, Config, check_setting, flatten
from ..model.errors import InputError, RlnumbaError, note
from ..model.published import HEADLINE
from ..progress.tasks import showing, track
from ..runtime.cluster import Pickled, as_finished, executor_for
from ..runtime.scope import running, scoped
from ..runtime.threads import parallel_map
from .ensemble import MAX_REPLICATIONS, run_replications
from .fingerprint import confirm_unchanged, fingerprint, has_fingerprint
from .known_code import UnknownDependenceError
from .thread_safety import USER_CLASS_LOCK, needs_calling_thread

MAX_CELLS = 100_000
FORMAT_VERSION = 1
RESULT_COLUMNS = (*HEADLINE, "share_at_top", "fit_error")
Result = dict[str, Any]  # a cell's `RESULT_COLUMNS`, or else its "error"


class _CellArguments(NamedTuple):
    """The arguments of `run_cell`, in order, and the client's fingerprint of a user's class."""

    config: Config
    seed: int
    household_kind: Kind
    replications: int
    code_version: str
    fingerprint: str | None


class _Outcome(NamedTuple):
    """What running a cell gave."""

    result: Result
    verified: bool  # whether the code that ran is known to be the code in the cell's key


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


def _run_verified(cell: _CellArguments, on_worker: bool) -> _Outcome:
    """Run a cell, and return its result and whether the expected code produced it.

    A user's class must have the client's fingerprint, in the process that runs it, both before
    and after the run. A scheduler's worker whose copy of the class differs returns an empty result
    without running it. A process runs one such cell at a time, since the class may not be
    thread-safe.
    """
    simulate = functools.partial(run_cell, *cell[:-1])
    user_class, expected = cell.household_kind.user_class, cell.fingerprint
    if user_class is None:
        return _Outcome(simulate(), True)
    with USER_CLASS_LOCK:
        same = has_fingerprint(user_class, expected)
        if on_worker and not same:
            return _Outcome({}, False)
        try:
            result = simulate()
        finally:  # Even a run that fails may have compiled the class's functions.
            same = same and confirm_unchanged(user_class, expected)
    return _Outcome(result, same)


def _run_on_worker(sent: _CellArguments | Pickled) -> _Outcome:
    """Run a cell on a scheduler's worker, or return an empty result if it lacks the user's class.

    A cell of a user's class comes pickled. Unpickling may set the class's attributes, so it waits
    until no other thread is running the class.
    """
    if not isinstance(sent, Pickled):
        return _run_verified(sent, True)
    with USER_CLASS_LOCK:
        cell = sent.value()
        return _Outcome({}, False) if cell is None else _run_verified(cell, True)


def _identify(
    household_kind: Kind, folder: PathLike | None, scheduler: Any
) -> tuple[str | None, PathLike | None, Any]:
    """Return the fingerprint of a user's class, and the `folder` and `scheduler` that are safe.

    A fingerprint is a hash of the class's loaded code and values. Without one, neither a saved
    cell nor a worker's copy can be checked against the class, so all three are None, and one
    warning says why. A built-in kind needs none, nor does a sweep that uses neither of the two.
    """
    user_class, name = household_kind.user_class, household_kind.name
    if user_class is None or (folder is None and scheduler is None):
        return None, folder, scheduler
    try:
        with USER_CLASS_LOCK:
            identity = fingerprint(user_class)
    except UnknownDependenceError as reason:
        effects = ["cells are not kept"] * (folder is not None)
        effects += ["the sweep runs here and not on the scheduler"] * (scheduler is not None)
        note(
            f"{' and '.join(effects)}, since what {name} depends on cannot be checked: it {reason}"
        )
        return None, None, None
    module = sys.modules.get(user_class.__module__)
    if folder is not None and getattr(module, user_class.__qualname__, None) is not user_class:
        folder = None
        note(f"cells are not kept, since {name} is not at the top level of a file or notebook")
    return identity, folder, scheduler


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
            if name in ("seed", "error", "periods_per_year", *RESULT_COLUMNS):
                raise InputError(f"a sweep's table has its own column {name}; rename the parameter")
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
    settings, seed, kind of household, number of replications and code. A cell whose settings
    are invalid, or whose run fails, records the error and does not stop the others.

    A user's class runs on the calling thread, or on those of the scheduler's workers that have the
    same class. If all that it depends on cannot be checked, as when it reads a file, it runs on
    the calling thread, no cell is kept, and a warning says why.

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
        Failed cells are tried again on the next call. ``write_report({"sweep": table}, folder)``
        writes the means and standard errors over seeds. If `config` is not quarterly, a last
        column gives `periods_per_year`; MPCs and regressions are then those of one period.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> table = rlnumba.sweep({"learning.rate": [0.005, 0.02]}, config, replications=4)
    >>> len(table)
    2
    """
    # The decorator `scoped` applies `threads` and `progress`.
    periods_in_a_quarter(config)  # This refuses a period in which MPCs cannot be dated.
    household_kind = kind(agent)
    # A list of values for each setting, with the seeds as a last axis called "seed".
    axes = _checked_axes(grid, seeds, household_kind)
    replications = integer("replications", replications, 1, MAX_REPLICATIONS)
    # One of our kinds is identified by its name, and a user's class by a hash of its loaded code.
    identity, folder, scheduler = _identify(household_kind, folder, scheduler)
    kind_id = identity or household_kind.name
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
                to_run[key] = _CellArguments(
                    cell_config, seed, cell_kind, replications, version, identity
                )
        keys.append(key)
    if to_run:
        # This simulates the cells, and saves each success in `folder` as it finishes.
        results |= _run_cells(to_run, folder, scheduler)

    rows = [cell | {"error": ""} | results[key] for cell, key in zip(cells, keys, strict=True)]
    table = pd.DataFrame(rows).reindex(columns=[*axes, *RESULT_COLUMNS, "error"])
    errors = table["error"][table["error"] != ""]
    if len(errors):
        note(f"{len(errors)} of {len(table)} cells failed; the first: {errors.iloc[0]}")
    table = table.astype(dict.fromkeys(RESULT_COLUMNS, float))
    return marked_with_period({"sweep": table}, config.time)["sweep"]


def _run_cells(
    cells: dict[str, _CellArguments], folder: PathLike | None, scheduler: Any
) -> dict[str, Result]:
    """Run the cells, and return by key each one's statistics, or ``{"error": message}``.

    A cell is one combination of settings and a seed in a sweep, and its key is a hash that names
    its file. Cells go to the executor of `scheduler`, if there is one. Those that remain run here:
    all of them without a scheduler, and otherwise those for which a worker did not have the user's
    class as we have it. Each success is saved in `folder`, if there is one, as soon as it arrives,
    so that a killed sweep loses only the cells under way. If the wait is interrupted, cells still
    queued on the scheduler are cancelled.
    """
    results: dict[str, Result] = {}
    unverified: set[str] = set()  # the cells that may have been run by other code than their key's
    household_kind = next(iter(cells.values())).household_kind

    def record(key: str, get_outcome: Callable[[], _Outcome]) -> None:
        """Call `get_outcome`, which runs or waits for cell `key`, and put its result in `results`.

        A failure is recorded as an "error" message and not raised, so that the other cells go on.
        Only a verified success is saved in `folder`, so any other is run again by the next sweep.
        """
        try:
            results[key], verified = get_outcome()
        except CancelledError:
            results[key] = {"error": "the scheduler cancelled this cell or went away"}
        except Exception as error:
            results[key] = {"error": _error_message(error)}
        else:
            if not verified:
                unverified.add(key)
            elif folder is not None:
                cell = cells[key]
                _save_cell(Path(folder, f"{key}.json"), cell.config, cell.seed, results[key])

    def run_locally(key: str) -> None:
        record(key, functools.partial(_run_verified, cells[key], False))

    remaining = list(cells)
    if scheduler is not None:
        sent = {k: Pickled(cell) if household_kind.is_custom else cell for k, cell in cells.items()}
        with executor_for(scheduler) as executor:
            key_of = {executor.submit(_run_on_worker, sent[key]): key for key in cells}
            try:
                for future in track(as_finished(key_of), "Cells", len(key_of)):
                    record(key_of[future], future.result)
            finally:
                for future in key_of:
                    future.cancel()
        remaining = [key for key in cells if key in unverified]
        if not remaining:
            return results
        unverified.clear()
        note(
            f"{len(remaining)} of {len(cells)} cells run here, since the workers' copy of "
            f"{household_kind.name} differs from ours, is missing, or changes as it runs. Set "
            "its values in its file, and restart the workers with that file and the same libraries"
        )
    # Each cell limits BLAS too, but cells that overlap would restore each other's limits.
    with threadpool_limits(1, "blas"):
        parallel_map(run_locally, remaining, "Cells", needs_calling_thread(household_kind))
    if unverified and folder is not None:
        note(
            f"{len(unverified)} of {len(cells)} cells are not kept, since the attributes or "
            f"globals of {household_kind.name} changed during the sweep. Keep what changes on self"
        )
    return results
