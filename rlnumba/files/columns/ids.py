"""Arrays that remember whose rows they hold, so that two files can be joined on their ids."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from ...model.checks import Ints
from ...model.errors import InputError, note
from ..parsing.table import counted
from .roles import LOG, listing


class Identified(np.ndarray):
    """An array read from a table. Its ids follow it through arithmetic, indexing and copying.

    Anything else might reorder the rows, and so keeps only the `source`.
    """

    source: str | None = None
    ids: pd.Index | None = None  # one for each row, if the table had any

    def __array_finalize__(self, parent: Any) -> None:
        self.source = getattr(parent, "source", None)

    def __getitem__(self, key: Any) -> Any:
        result = super().__getitem__(key)
        rows, *others = key if isinstance(key, tuple) and key else (key,)
        whole_rows = isinstance(rows, slice) or (
            np.ndim(rows) == 1 and all(isinstance(other, slice) for other in others)
        )
        if self.ids is not None and whole_rows and np.ndim(result) == self.ndim:
            result.ids = self.ids[rows if isinstance(rows, slice) else np.arange(len(self))[rows,]]
        return result

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        array = np.asarray(array)
        if context is not None and self.source is not None and array.shape == self.shape:
            return identified(array, self.source, self.ids)
        return array[()] if array.ndim == 0 else array

    def __reduce_ex__(self, protocol: Any) -> Any:
        return identified, (np.asarray(self), self.source, self.ids)

    def __copy__(self) -> Any:
        return self.copy("K")

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy("K")

    def copy(self, order: Any = "C") -> Any:
        return identified(np.asarray(self).copy(order), self.source, self.ids)

    def astype(self, *args: Any, **options: Any) -> Any:
        result = super().astype(*args, **options)
        return identified(result, self.source, self.ids) if type(result) is Identified else result

    # NumPy's functions of these names call them on a copy.
    def sort(self, *args: Any, **options: Any) -> None:
        super().sort(*args, **options)
        self.ids = None

    def partition(self, *args: Any, **options: Any) -> None:
        super().partition(*args, **options)
        self.ids = None

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _left_to_pickle(array: Identified) -> None:
    raise NotImplementedError  # Dask's sign to try its next way


def identified(array: Any, source: str | None, ids: pd.Index | None) -> Identified:
    # Dask would scatter the bare numbers. It is too slow to import for those who do not use it.
    if serialize := getattr(sys.modules.get("distributed.protocol"), "dask_serialize", None):
        serialize.register(Identified, _left_to_pickle)
    result = np.asarray(array).view(Identified)
    result.source, result.ids = source, ids
    return result


def has_ids(array: object) -> bool:
    return isinstance(array, Identified) and array.ids is not None


def joined(assets: Any, history: Any) -> Ints:
    """The row of `assets` for each household in `history`. Both have ids."""
    held, wanted = assets.ids, history.ids
    advice = "To ignore the ids, pass --id-column none, or columns={'agent': None} in Python"
    if not held.is_unique:
        raise InputError(
            f"{assets.source} has several rows for household {held[held.duplicated()][0]}, so it "
            f"cannot be joined to {history.source}. {advice}"
        )
    if held.dtype.kind not in "iuf" or wanted.dtype.kind not in "iuf":
        held, wanted = (
            ids.astype(str).str.replace(r"^0+(\d+)$", r"\1", regex=True) for ids in (held, wanted)
        )
        if not (held.is_unique and wanted.is_unique):
            held, wanted = assets.ids.astype(str), history.ids.astype(str)
    rows = held.get_indexer(wanted)
    if len(lacking := history.ids[rows < 0]):
        raise InputError(
            f"household {listing(lacking)} in {history.source} has no assets in {assets.source} "
            f"({len(lacking):,} of {len(wanted):,} households). {advice}"
        )
    if len(spare := assets.ids.delete(rows)):
        note(
            f"{len(spare):,} household(s) in {assets.source} have no income history and are left "
            f"out: {listing(spare)}"
        )
    LOG.info("Joined %s on their ids.", counted(len(rows), "household"))
    return rows


def note_pairing(assets: Any, history: Any) -> None:
    """Say so if two tables are paired row by row, unless the history's ids are row numbers."""
    if not all(isinstance(array, Identified) and array.source for array in (assets, history)):
        return
    ids, count = history.ids, len(history)
    if ids is None or not any(ids.equals(pd.RangeIndex(n, n + count)) for n in (0, 1)):
        note(
            f"the rows of {assets.source} go in turn to the households of {history.source}, in "
            "order of id, since they do not both have ids. To join them, name the assets' ids "
            "with --id-column, or columns= in Python"
        )
