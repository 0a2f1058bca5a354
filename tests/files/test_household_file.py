"""Households in MAT-files, .npz archives and JSON, as their users save them."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from rlnumba import InputError, RlnumbaWarning
from rlnumba.files.household import read_household
from rlnumba.files.parsing.variables import read_variables

FIELDS = {
    "a_grid": np.array([-1.0, 0, 2, 5, 30]),
    "y": np.array([1.0, 2, 4]),
    "Pi": np.array([[0.5, 0.5, 0], [0.125, 0.75, 0.125], [0, 0.25, 0.75]]),
    "r": 0.01,
    "beta": 0.95,
    "eis": 0.5,
}
pytestmark = pytest.mark.filterwarnings("error::rlnumba.RlnumbaWarning")


def save_v73(path, variables):
    """Write `variables` in the layout of MATLAB's save -v7.3, with a dict for a struct."""
    h5py = pytest.importorskip("h5py")

    def write(parent, name, value):
        matlab_class = "double"
        if isinstance(value, dict):
            node, matlab_class = parent.create_group(name), "struct"
            for field, entry in value.items():
                write(node, field, entry)
        elif scipy.sparse.issparse(value):
            node, value = parent.create_group(name), value.tocsc()
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["data"], node["ir"] = value.data, value.indices.astype("u8")
            node["jc"] = value.indptr.astype("u8")
        elif isinstance(value, str):
            node = parent.create_dataset(name, data=np.array([[ord(x)] for x in value], "u2"))
            matlab_class = "char"
        else:
            node = parent.create_dataset(name, data=np.atleast_2d(value).T)
            matlab_class = {"float64": "double"}.get(node.dtype.name, node.dtype.name)
        node.attrs["MATLAB_class"] = np.bytes_(matlab_class)

    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_json(path, variables):
    path.write_text(json.dumps(variables, default=np.ndarray.tolist), encoding="utf-8")


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez(file, **variables)


def save_v7(path, variables):
    scipy.io.savemat(path, variables, do_compression=True)


def is_the_household(household):
    return all(np.array_equal(getattr(household, name), x) for name, x in FIELDS.items())


@pytest.fixture
def read(tmp_path):
    def save_and_read(variables, save=save_v7):
        save(tmp_path / "household.mat", variables)
        return read_household(tmp_path / "household.mat")

    return save_and_read


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v7, save_v73, save_json, save_npz])
@pytest.mark.parametrize("shape", [(-1,), (1, -1), (-1, 1)])
def test_rows_columns_and_integers_in_every_format(read, save, shape):
    vectors = {"a_grid": FIELDS["a_grid"].astype("i2"), "y": FIELDS["y"].astype("u1")}
    shaped = {name: x.reshape(shape) for name, x in vectors.items()} | {"r": np.array([[0.01]])}
    assert is_the_household(read(FIELDS | shaped, save))


@pytest.mark.parametrize("save", [save_v7, save_v73, save_json])
def test_fields_may_be_in_any_struct_but_must_agree(read, save):
    prices = {"r": 0.01, "beta": 0.95}
    rest = {name: x for name, x in FIELDS.items() if name not in prices}
    assert is_the_household(read({"par": FIELDS}, save))
    assert is_the_household(read({"model": {"grids": rest}, "par": prices, "r": 0.01}, save))
    with pytest.raises(InputError, match=r"r has two different values, as par\.r and r"):
        read({"par": FIELDS, "r": 0.02}, save)


@pytest.mark.parametrize("save", [save_v7, save_v73])
@pytest.mark.parametrize("layout", [np.array, scipy.sparse.csc_matrix])
def test_a_chain_keeps_its_direction_and_a_transposed_one_is_named(read, save, layout):
    assert is_the_household(read(FIELDS | {"Pi": layout(FIELDS["Pi"])}, save))
    with pytest.raises(InputError, match="Pi looks transposed"):
        read(FIELDS | {"Pi": layout(FIELDS["Pi"].T)}, save)


def test_files_that_matlab_itself_wrote():
    """SciPy's test data has one row vector saved as both v7 and v7.3."""
    pytest.importorskip("h5py")
    folder = Path(scipy.io.__file__).parent / "matlab/tests/data"
    if not folder.exists():
        pytest.skip("this SciPy has no test data")
    for name in ("testhdf5", "testdouble"):
        ((_, row),) = read_variables(folder / f"{name}_7.4_GLNX86.mat")
        np.testing.assert_allclose(row, [np.arange(9) * np.pi / 4])
    for name in ("func", "object", "cell", "structarr"):
        ((_, held),) = read_variables(folder / f"test{name}_7.4_GLNX86.mat")
        assert isinstance(held, str)


@pytest.mark.parametrize("name", FIELDS)
def test_a_missing_field_is_named(read, name):
    renamed = {"other" if key == name else key: x for key, x in FIELDS.items()}
    with pytest.raises(InputError, match=rf"missing {name} \(.*the file has .*other"):
        read(renamed)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"Pi": np.eye(2)}, "Pi must be 3x3"),
        ({"Pi": np.eye(3)}, "permanent type"),
        ({"Pi": FIELDS["Pi"] - np.eye(3)}, "generator"),
        ({"Pi": np.full((3, 3), 0.333)}, "row 1 .* sums to 0.999"),
        ({"a_grid": FIELDS["a_grid"][::-1]}, "a_grid must be strictly increasing"),
        ({"a_grid": np.ones((3, 5))}, "a_grid must be a row or a column, but has size 3x5"),
        ({"y": np.log(FIELDS["y"])}, "not logs"),
        ({"y": FIELDS["y"] + 1j}, "y must hold real numbers, but is complex"),
        ({"y": FIELDS["y"].astype(object)}, "y must hold real numbers, but is a cell array"),
        ({"r": 1.01}, "net rate"),
        ({"r": np.nan}, "r holds NaN"),
        ({"r": np.empty((0, 0))}, "r is empty"),
        ({"beta": [0.9, 0.95]}, "beta must be one number"),
        ({"beta": "0.95"}, "beta must hold real numbers, but is text"),
        ({"eis": 0}, "eis must be positive"),
        ({"gamma": 3}, "gamma = 3 would not be used"),
        ({"par": {"a_min": 0}}, r"par\.a_min = 0 would not be used"),
        ({"w": 0.89}, "w = 0.89 would not be used"),
        ({"R": 1.02}, "R = 1.02 would not be used"),
        ({"periods_per_year": 12}, "--periods-per-year"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(read, changes, message):
    with pytest.raises(InputError, match=message):
        read(FIELDS | changes)


@pytest.mark.parametrize("save", [save_v7, save_v73, save_json, save_npz])
def test_every_other_variable_is_named_in_a_warning(read, save):
    others = {"gamma": 2, "amin": -1, "w": 1, "phi": 3, "title": "mine"}
    with pytest.warns(RlnumbaWarning, match="not used") as caught:
        assert is_the_household(read(FIELDS | others, save))
    listed = str(caught[0].message).split("not used: ")[1].split(".")[0]
    assert set(listed.split(", ")) == set(others)


def test_a_chain_that_is_rescaled_or_could_be_transposed_gives_a_warning(read):
    with pytest.warns(RlnumbaWarning, match="rescaled"):
        Pi = read(FIELDS | {"Pi": np.tile(np.float32([0.1, 0.2, 0.7]), (3, 1))}).Pi
    np.testing.assert_allclose(Pi.sum(axis=1), 1, rtol=1e-15)
    with pytest.warns(RlnumbaWarning, match="would not show"):
        read(FIELDS | {"Pi": (np.eye(3) + np.roll(np.eye(3), 1, axis=1)) / 2})


@pytest.mark.parametrize(
    "content, message",
    [
        (b"# Created by Octave 7.3.0\n# name: r\n# type: scalar\n0.01\n", "text format.*save -v7"),
        (b"Octave-1-L\x00", "binary format.*save -v7"),
        (b"   1.0000000e-02\n", "not a MAT-file.*save -v7"),
        (b"", "not a MAT-file"),
        (b'{"r": 0.01,}', "not valid JSON"),
    ],
)
def test_other_formats_get_advice(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, Path.write_bytes)


@pytest.mark.parametrize("save", [save_v7, save_v73, save_json, save_npz])
def test_a_truncated_file_is_refused(tmp_path, save):
    path = tmp_path / "household.mat"
    save(path, FIELDS)
    whole = path.read_bytes()
    for length in np.linspace(1, len(whole) - 9, 8).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"household\.mat"):
            read_household(path)


def test_a_pickle_is_never_loaded(read):
    with pytest.raises(InputError, match="Pi must hold real numbers, but is a pickled object"):
        read(FIELDS | {"Pi": scipy.sparse.csr_matrix(FIELDS["Pi"])}, save_npz)


def test_v73_without_h5py_gets_the_install_line(tmp_path, monkeypatch):
    save_v73(tmp_path / "household.mat", FIELDS)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r'pip install "\.\[matlab\]"'):
        read_household(tmp_path / "household.mat")
