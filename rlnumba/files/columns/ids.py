"""Arrays that carry their households' ids, so that two tables can be joined on them."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from ...model.checks import Ints
from ...model.errors import InputError, note
from ..parsing.table import count_with_noun
from .roles import LOG, comma_list


class Identified(np.ndarray):
    """An array read from a user's table, which carries the household id of each row.

    `source` names the table, and `ids` has an id for each row, or is None. The ids are kept through
    elementwise arithmetic, selection of rows, copying and pickling. Any other operation might
    reorder the rows, and so keeps at most the `source`.
    """

    source: str | None = None
    ids: pd.Index | None = None

    def __array_finalize__(self, parent: Any) -> None:
        self.source = getattr(parent, "source", None)

    def __getitem__(self, key: Any) -> Any:
        """Index as NumPy does, and give the result the ids of the rows that were selected.

        `self.ids` has an id for each row. They are passed on only if each row of the result comes
        from one row of this array: no axis is lost or added, and the first index is a slice, or is
        a list or mask with only slices after it. Otherwise the result has no ids.
        """
        result = super().__getitem__(key)
        rows, *other_axes = key if isinstance(key, tuple) and key else (key,)
        whole_rows = isinstance(rows, slice) or (
            np.ndim(rows) == 1 and all(isinstance(other, slice) for other in other_axes)
        )
        if self.ids is not None and whole_rows and np.ndim(result) == self.ndim:
            result.ids = self.ids[rows if isinstance(rows, slice) else np.arange(len(self))[rows,]]
        return result

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Return a NumPy operation's result, with our source and ids if it was elementwise.

        NumPy gives a `context` only for a ufunc's call, and an unchanged shape then means that the
        rows are the same. Any other result is a plain array, or a scalar if it has no axes.
        """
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

    # These two reorder the rows in place. np.sort and np.partition call them on a copy.
    def sort(self, *args: Any, **options: Any) -> None:
        super().sort(*args, **options)
        self.ids = None

    def partition(self, *args: Any, **options: Any) -> None:
        super().partition(*args, **options)
        self.ids = None

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _decline_to_serialize(array: Identified) -> None:
    """Raise the error that tells Dask to try its next serializer, pickle, which keeps the ids."""
    raise NotImplementedError  # Dask's sign to try its next way


def identified(array: Any, source: str | None, ids: pd.Index | None) -> Identified:
    """Return a view of `array` that carries its table's name, `source`, and its rows' `ids`.

    Pickles name this function. Dask's serializer for arrays would send only the numbers, so if Dask
    is already imported we tell it to pickle this class. We never import it, since that is slow.
    """
    # Dask falls back on pickle when the serializer registered for a class declines.
    if serialize := getattr(sys.modules.get("distributed.protocol"), "dask_serialize", None):
        serialize.register(Identified, _decline_to_serialize)
    result = np.asarray(array).view(Identified)
    result.source, result.ids = source, ids
    return result


def has_ids(array: object) -> bool:
    return isinstance(array, Identified) and array.ids is not None


def joined(assets: Any, history: Any) -> Ints:
    """Return, for each row of `history`, the index of the row of `assets` with the same id.

    Both are arrays with a household id for each row in `.ids`, and their table's name in `.source`.
    If either's ids are text, both are compared as text without leading zeros, so that "007" matches
    7, unless that would merge two ids. A repeated id in `assets`, or a history with no assets, is
    an `InputError`. Assets with no history are left out, with a warning.
    """
    asset_ids, history_ids = assets.ids, history.ids
    advice = "To ignore the ids, pass --id-column none, or columns={'agent': None} in Python"
    if not asset_ids.is_unique:
        raise InputError(
            f"{assets.source} has several rows for household "
            f"{asset_ids[asset_ids.duplicated()][0]}, so it cannot be joined to {history.source}. "
            f"{advice}"
        )
    if asset_ids.dtype.kind not in "iuf" or history_ids.dtype.kind not in "iuf":
        asset_ids, history_ids = (
            ids.astype(str).str.replace(r"^0+(\d+)$", r"\1", regex=True)
            for ids in (asset_ids, history_ids)
        )
        if not (asset_ids.is_unique and history_ids.is_unique):
            asset_ids, history_ids = assets.ids.astype(str), history.ids.astype(str)
    rows = asset_ids.get_indexer(history_ids)
    if len(absent_ids := history.ids[rows < 0]):
        raise InputError(
            f"household {comma_list(absent_ids)} in {history.source} has no assets in "
            f"{assets.source} ({len(absent_ids):,} of {len(history_ids):,} households). {advice}"
        )
    if len(unused_ids := assets.ids.delete(rows)):
        note(
            f"{len(unused_ids):,} household(s) in {assets.source} have no income history and are "
            f"left out: {comma_list(unused_ids)}"
        )
    LOG.info("Joined %s on their ids.", count_with_noun(len(rows), "household"))
    return rows


def note_pairing(assets: Any, history: Any) -> None:
    """Warn that initial `assets` and an income `history` are paired by position, and not by id.

    The caller has found that they do not both have ids. There is no warning unless both were read
    from tables, nor if the history's ids are just 0, 1, 2, ... or 1, 2, 3, ..., for which pairing
    by position is what the user means.
    """
    if not all(isinstance(array, Identified) and array.source for array in (assets, history)):
        return
    ids, count = history.ids, len(history)
    if ids is None or not any(ids.equals(pd.RangeIndex(n, n + count)) for n in (0, 1)):
        note(
            f"the rows of {assets.source} go in turn to the households of {history.source}, in "
            "order of id, since they do not both have ids. To join them, name the assets' ids "
            "with --id-column, or columns= in Python"
        )
