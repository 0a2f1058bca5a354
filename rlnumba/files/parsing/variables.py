"""Reading named arrays from a MAT-file, a NumPy ``.npz`` archive or JSON.

Each reader yields ``(name, value)``, where a struct's field is named ``struct.field``. A value is a
NumPy array, a SciPy sparse matrix, or else a phrase that says what the variable holds instead, such
as "a cell array". So a variable that nobody needs cannot stop a file from being read.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ...model.errors import InputError
from ..storing.atomic import PathLike
from .text import read_text

Variables = Iterator[tuple[str, Any]]

_SAVE = "save('household.mat', '-v7', 'a_grid', 'y', 'Pi', 'r', 'beta', 'eis')"
_HDF5 = b"\x89HDF\r\n\x1a\n"  # In a v7.3 MAT-file this follows a header of 512 bytes.
_OCTAVE_FORMATS = {
    b"#": "Octave's text format",
    b"Octave-1-": "Octave's binary format",
    b"\x1f\x8b": "gzip's format, as from Octave's save -zip",
    _HDF5: "plain HDF5, as from Octave's save -hdf5",
}
_NUMERIC_CLASSES = {
    "double",
    "single",
    *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)),
}
_MAX_ENTRIES = 10**7  # A saved workspace may hold huge arrays, which no household needs.


def read_variables(path: PathLike) -> list[tuple[str, Any]]:
    """Return the file's variables as ``(name, value)``, with the format told by its first bytes.

    A damaged file, or one of another format, raises an `InputError` that says how to save it.
    """
    try:
        with Path(path).open("rb") as file:
            start = file.read(520)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    for signature, description in _OCTAVE_FORMATS.items():
        if start.startswith(signature):
            raise InputError(f"{path} seems to be in {description}. Use save -v7, as in {_SAVE}")
    if start[512:] == _HDF5:
        reader = _hdf5_file
    elif start.startswith(b"PK"):
        reader = _npz_file
    elif start.lstrip().startswith(b"{") or Path(path).suffix.lower() == ".json":
        reader = _json_file
    else:
        reader = _mat_file
    try:
        return list(reader(path))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The libraries raise exceptions of any class on a damaged file.
        raise InputError(
            f"{path} is damaged, or is not a MAT-file, .npz or JSON ({error}). In MATLAB or "
            f"Octave, use save -v7, as in {_SAVE}"
        ) from error


def _mat_file(path: PathLike) -> Variables:
    """Yield the variables of a MAT-file up to v7, without SciPy's own, such as ``__header__``."""
    for name, value in scipy.io.loadmat(path, appendmat=False).items():
        if not name.startswith("__"):
            yield from _mat_variable(name, value)


def _mat_variable(name: str, value: Any) -> Variables:
    """Yield one variable from ``loadmat``, or each field of it if it is a 1×1 struct.

    SciPy gives a struct as a record array, a cell as an array of objects, and MATLAB's objects and
    function handles as subclasses of an array.
    """
    if scipy.sparse.issparse(value):
        yield name, value
    elif type(value) is not np.ndarray:
        yield name, "an object"
    elif value.dtype.names is None:
        yield name, "a cell array" if value.dtype == object else value
    elif value.size == 1:
        for field in value.dtype.names:
            yield from _mat_variable(f"{name}.{field}", value[field].item())
    else:
        yield name, "an array of structs"


def _hdf5_file(path: PathLike) -> Variables:
    """Yield the variables of a v7.3 MAT-file. Names that begin with # are MATLAB's bookkeeping."""
    try:
        import h5py
    except ImportError as error:
        raise InputError(
            f'{path} is a v7.3 MAT-file, which needs the extra: pip install ".[matlab]" in a '
            "clone. Or save it with -v7"
        ) from error
    with h5py.File(path, "r") as file:
        for name in file:
            if not name.startswith("#"):
                yield from _hdf5_variable(name, file[name])


def _hdf5_variable(name: str, node: Any) -> Variables:
    """Yield the variable in the HDF5 dataset or group `node`, or each of its fields.

    MATLAB stores arrays by column and HDF5 by row, so a dataset is the array's transpose. A sparse
    matrix is a group in compressed-column form, and is not transposed: ``jc`` has each column's
    start, ``ir`` the row indices and ``data`` the values. The last two are absent if all are zero.
    An empty array's dataset holds its dimensions. The fields of an array of structs have no class.
    """
    matlab_class = node.attrs.get("MATLAB_class", "array of structs")
    if isinstance(matlab_class, bytes):
        matlab_class = matlab_class.decode()
    if node.attrs.get("MATLAB_empty", 0):
        yield name, np.empty((0, 0))
    elif matlab_class == "struct":
        for field in node:
            yield from _hdf5_variable(f"{name}.{field}", node[field])
    elif matlab_class not in _NUMERIC_CLASSES:
        yield name, f"a MATLAB {matlab_class}"
    elif "MATLAB_sparse" in node.attrs:
        values, rows, starts = (np.ravel(node.get(key, [])) for key in ("data", "ir", "jc"))
        if values.dtype.names:
            yield name, "complex"
            return
        shape = (int(np.ravel(node.attrs["MATLAB_sparse"])[0]), len(starts) - 1)
        matrix = scipy.sparse.csc_array((values, rows.astype(int), starts.astype(int)), shape)
        matrix.check_format()
        yield name, matrix
    elif node.dtype.names:
        yield name, "complex"
    else:
        yield name, node[()].T if node.size <= _MAX_ENTRIES else "too large"


def _npz_file(path: PathLike) -> Variables:
    """Yield the arrays of an ``.npz`` archive. It loads no pickle, since one can run code."""
    with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                value = archive[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                value = "a pickled object, such as a dict or a sparse matrix"
            yield name, value


def _json_file(path: PathLike) -> Variables:
    """Yield the entries of a JSON object, in which a matrix is a list of its rows.

    Objects are parsed as tuples of pairs, so that a name which is given twice is seen twice.
    """
    try:
        content = json.loads(read_text(path), object_pairs_hook=tuple)
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from error
    if not isinstance(content, tuple):
        raise InputError(f'{path} must hold one JSON object, as in {{"beta": 0.98, ...}}')
    for name, value in content:
        yield from _json_variable(name, value)


def _json_variable(name: str, value: Any) -> Variables:
    """Yield one JSON value as an array, or each entry of it if it is an object (a tuple here)."""
    if isinstance(value, tuple):
        for field, entry in value:
            yield from _json_variable(f"{name}.{field}", entry)
        return
    try:
        value = np.array(value)
    except ValueError:
        value = "a list whose rows differ in length"
    yield name, value
