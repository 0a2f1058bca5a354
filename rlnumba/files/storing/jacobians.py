"""The two layouts of Jacobians that both estimators write: a long table, and a MAT-file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...model.checks import Floats
from .atomic import PathLike, replacing

OUTPUTS = ("C", "A")
INPUTS = ("transfer", "w", "r")
Matrices = Mapping[str, Mapping[str, Floats]]  # as matrices[output][input][period, shock_period]

_PREFIXES = {"response": "J", "rational": "rational", "se": "se"}  # in a MAT-file, by column


def jacobian_table(**columns: Matrices) -> pd.DataFrame:
    """Return a table with a row for each `output`, `input`, `period` and `shock_period`.

    Each keyword, such as ``response``, names a further column and gives its square matrices. The
    rows of one output and input list the matrix row by row.
    """
    tables = []
    for output in OUTPUTS:
        for name in INPUTS:
            entries = {column: matrices[output][name] for column, matrices in columns.items()}
            period, shock_period = np.indices(entries["response"].shape).reshape(2, -1)
            keys = {"output": output, "input": name, "period": period, "shock_period": shock_period}
            tables.append(pd.DataFrame(keys | {key: x.ravel() for key, x in entries.items()}))
    return pd.concat(tables, ignore_index=True)


def write_mat(path: PathLike, table: pd.DataFrame, others: Mapping[str, Any]) -> None:
    """Write the matrices of a `jacobian_table`, and the variables `others`, as a v7 MAT-file.

    The columns `response`, `rational` and `se`, if the table has them, become matrices with names
    such as ``J_C_r``, ``rational_C_r`` and ``se_C_r``. Vectors are written as columns.
    """
    from scipy.io import savemat

    horizon = table["period"].max() + 1
    matrices = {
        f"{prefix}_{output}_{name}": rows[column].to_numpy().reshape(horizon, horizon)
        for (output, name), rows in table.groupby(["output", "input"], sort=False)
        for column, prefix in _PREFIXES.items()
        if column in table
    }
    with replacing(path) as temporary, temporary.open("wb") as file:
        savemat(file, {**matrices, **others}, do_compression=True, oned_as="column")
