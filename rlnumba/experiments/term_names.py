"""The names of a regression's terms, in its tables, its hypotheses and the data to predict from.

In a regression in logs the term for income is listed as "log income". Programs may also ask for it
as "income", which is its name in a regression in levels.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..model.checks import Floats
from ..model.errors import InputError, note

INCOME, LOG_INCOME = "income", "log income"


class TermIndex(pd.Index):
    """An index of terms in which looking up "income" finds "log income". See `term_index`."""

    def _listed(self, key: Any) -> Any:
        """Return the label under which `key` is listed."""
        is_alias = isinstance(key, str) and key == INCOME and not super().__contains__(key)
        return LOG_INCOME if is_alias else key

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(self._listed(key))

    def get_loc(self, key: Any) -> Any:
        return super().get_loc(self._listed(key))

    def _get_indexer_strict(self, key: Any, *args: Any, **options: Any) -> Any:
        """Look up a list of labels. The public `get_indexer` would also alter unions of indices."""
        return super()._get_indexer_strict([self._listed(k) for k in key], *args, **options)

    def drop(self, labels: Any, *args: Any, **options: Any) -> Any:
        labels = labels if pd.api.types.is_list_like(labels) else [labels]
        return super().drop([self._listed(label) for label in labels], *args, **options)

    def reindex(self, target: Any, *args: Any, **options: Any) -> Any:
        """Return `target` as an index, and each of its labels' position here, or -1 if absent.

        A target with both names comes from lining up a regression in logs with one in levels. The
        two are then different terms, so "income" is absent.
        """
        labels, positions = super().reindex(target, *args, **options)
        if INCOME in list(labels) and LOG_INCOME not in list(labels):
            positions = self.get_indexer([self._listed(label) for label in labels])
        return labels, positions

    def __reduce__(self) -> Any:
        return term_index, (list(self),)


def term_index(names: Sequence[str]) -> pd.Index:
    """Return `names` as a `TermIndex`. pandas' constructor makes only pandas' own classes."""
    index = pd.Index(list(names), dtype=object)
    index.__class__ = TermIndex
    return index


def restrictions(hypotheses: Any, names: list[str], logged: bool) -> tuple[Floats, Floats]:
    """Return R and q of the hypotheses R b = q, where b has the coefficients of the terms `names`.

    `hypotheses` is in any form that statsmodels' tests take: text such as "experience=0, assets=0",
    a list of such texts, a dict, R, or (R, q). R is ``(restrictions, terms)`` and q is
    ``(restrictions, 1)``. If `logged`, "income" stands for "log income".
    """
    from patsy import DesignInfo  # statsmodels' own parser, which is slow to import

    is_text = isinstance(hypotheses, list | tuple) and all(isinstance(h, str) for h in hypotheses)
    if not (logged and (is_text or isinstance(hypotheses, str | Mapping))):
        parsed = DesignInfo(names).linear_constraint(hypotheses)
        return parsed.coefs, parsed.constants
    parsed = DesignInfo([*names, INCOME]).linear_constraint(hypotheses)
    matrix = parsed.coefs[:, :-1].copy()
    matrix[:, names.index(LOG_INCOME)] += parsed.coefs[:, -1]
    return matrix, parsed.constants


def matched_by_name(rows: Any, names: list[str], largest_log: float | None) -> Any:
    """Return the `rows` to predict at, with a column for each of the terms `names`, in that order.

    A DataFrame, a dict or a Series (one row) is matched by name: other columns are ignored, and
    the constant may be left out. Arrays, and tables whose columns are only numbered, are taken in
    the terms' order. `largest_log` is the sample's largest log income, or None in levels.
    """
    if isinstance(rows, Mapping):
        is_one_row = all(np.ndim(value) == 0 for value in rows.values())
        rows = pd.DataFrame([rows] if is_one_row else rows)
    elif isinstance(rows, pd.Series):
        rows = rows.to_frame().T
    if not isinstance(rows, pd.DataFrame):
        return np.atleast_2d(rows)
    if not any(isinstance(column, str) for column in rows.columns):
        return rows
    if "constant" not in rows:
        rows = rows.assign(constant=1.0)
    if largest_log is not None and LOG_INCOME not in list(rows) and INCOME in list(rows):
        _check_logged(rows[INCOME], largest_log)
        rows = rows.rename(columns={INCOME: LOG_INCOME})
    if unmatched := [name for name in names if list(rows).count(name) != 1]:
        raise InputError(
            "a prediction needs one column for each term, and there is none, or more than one, "
            f"for {', '.join(map(repr, unmatched))}. Name the columns as in `params`"
        )
    return rows[names].astype(float)


def _check_logged(income: pd.Series, largest_log: float) -> None:
    """Warn that a column called "income" is taken to hold logs, or refuse it if it cannot.

    It cannot if, as a log, a value means over 1,000 times the sample's largest income, whose log is
    `largest_log`.
    """
    advice = f"Give the logs in a column called {LOG_INCOME!r}"
    if (income > largest_log + np.log(1000)).any():
        raise InputError(f"the regression is in logs, but {INCOME!r} is in levels. {advice}")
    note(f"the regression is in logs, so {INCOME!r} is taken to hold logs already. {advice}")
