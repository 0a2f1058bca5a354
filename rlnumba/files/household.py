"""A one-asset household from a user's file: finding its six fields, and checking them."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..model.checks import Floats
from ..model.errors import InputError, note
from .parsing.variables import read_variables
from .storing.atomic import PathLike

_MEANINGS = {
    "a_grid": "the asset grid, which starts at the borrowing limit",
    "y": "income in each state, after any wage and taxes",
    "Pi": "the income chain, with a row for each of today's states",
    "r": "the net interest rate for one period",
    "beta": "the discount factor for one period",
    "eis": "the elasticity of intertemporal substitution, or 1 over risk aversion",
}
_ROUNDING = 1e-6  # single precision's error in a sum of probabilities, with room to spare


class OneAssetHousehold(NamedTuple):
    """A CRRA household with the budget c + a′ = (1 + r) a + y[state], and a′ ≥ a_grid[0]."""

    a_grid: Floats  # (points,)
    y: Floats  # (states,)
    Pi: Floats  # (today's state, tomorrow's state)
    r: float
    beta: float
    eis: float


def read_household(path: PathLike, periods_per_year: float = 4) -> OneAssetHousehold:
    """Return the household in a MAT-file, ``.npz`` archive or JSON file, or raise `InputError`.

    Each field may be a variable of its own or a field of any struct. Every other variable is named
    in a warning, and one that contradicts the household or `periods_per_year` is refused.
    """
    variables = read_variables(path)
    others = [(name, value) for name, value in variables if _field(name) not in _MEANINGS]
    try:
        _require_fields(variables)
        arrays = {field: _find(field, variables) for field in _MEANINGS}
        y = _vector("y", arrays["y"])
        r, beta, eis = (_scalar(field, arrays[field]) for field in ("r", "beta", "eis"))
        a_grid, Pi = _vector("a_grid", arrays["a_grid"]), _chain(arrays["Pi"], len(y))
        household = OneAssetHousehold(a_grid, y, Pi, r, beta, eis)
        _check_problem(household)
        _refuse_contradictions(household, periods_per_year, others)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if others:
        note(
            f"these variables in {path} are not used: {', '.join(name for name, _ in others)}. The "
            "borrowing limit is the first point of a_grid, y is all of income, and utility is CRRA "
            "with the elasticity eis"
        )
    return household


def _field(name: str) -> str:
    """Return a variable's name without its struct's: "beta" for "par.beta"."""
    return name.rpartition(".")[2]


def _require_fields(variables: list[tuple[str, Any]]) -> None:
    """Raise an `InputError` that names each missing field, and lists what the file has instead."""
    present = {_field(name) for name, _ in variables}
    missing = [f"{field} ({text})" for field, text in _MEANINGS.items() if field not in present]
    if missing:
        held = [f"{name} ({x})" if isinstance(x, str) else name for name, x in variables]
        raise InputError(
            f"missing {'; '.join(missing)}. Names must match exactly, and the file has "
            f"{', '.join(held) or 'no variables'}"
        )


def _find(field: str, variables: list[tuple[str, Any]]) -> Floats:
    """Return the array called `field`. If several structs have one, they must be equal."""
    (first, array), *copies = (
        (name, _numbers(name, value)) for name, value in variables if _field(name) == field
    )
    for name, copy in copies:
        if not np.array_equal(array.squeeze(), copy.squeeze()):
            raise InputError(f"{field} has two different values, as {first} and {name}. Keep one")
    return array


def _numbers(name: str, value: Any) -> Floats:
    """Return a value from `read_variables` as a dense float64 array of finite numbers.

    Anything else raises an `InputError` that says what the variable `name` holds.
    """
    if isinstance(value, str):
        raise InputError(f"{name} must hold real numbers, but is {value}")
    array = value.toarray() if scipy.sparse.issparse(value) else np.asarray(value)
    if array.dtype.kind not in "iuf":
        kinds = {"c": "complex", "b": "true or false", "U": "text", "S": "text"}
        held = kinds.get(array.dtype.kind, "something else, such as null")
        raise InputError(f"{name} must hold real numbers, but is {held}")
    if not array.size:
        raise InputError(f"{name} is empty")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or Inf")
    return np.array(array, dtype=float, order="C")


def _size(array: Floats) -> str:
    return "x".join(map(str, array.shape)) or "1x1"


def _scalar(name: str, array: Floats) -> float:
    if array.size != 1:
        raise InputError(f"{name} must be one number, but has size {_size(array)}")
    return float(array.item())


def _vector(name: str, array: Floats) -> Floats:
    if array.squeeze().ndim > 1:
        raise InputError(f"{name} must be a row or a column, but has size {_size(array)}")
    return array.ravel()


def _chain(array: Floats, states: int) -> Floats:
    """Return `array` as a (states, states) transition matrix with one stationary distribution.

    Rows that miss 1 by no more than single precision's rounding are rescaled, with a warning. The
    stationary distribution is unique if just one class of communicating states is never left.
    """
    Pi = np.atleast_2d(array)
    if Pi.shape != (states, states):
        raise InputError(
            f"Pi must be {states}x{states}, since y has {states} states, but is {_size(array)}"
        )
    if Pi.min() < 0:
        raise InputError(
            "Pi has negative entries. It must hold probabilities for one period: for a "
            "continuous-time generator Q, save expm(Q * dt)"
        )
    row_error, column_error = (np.abs(Pi.sum(axis=axis) - 1) for axis in (1, 0))
    if row_error.max() > _ROUNDING:
        if column_error.max() < min(row_error.max() / 10, 1e-2):
            raise InputError(
                "Pi looks transposed: its columns sum to 1, and its rows do not. Pi(i, j) must be "
                "the chance of moving from state i to state j, so save its transpose, Pi'"
            )
        row = row_error.argmax()
        raise InputError(
            f"each row of Pi must sum to 1, but row {row + 1} (counting from 1) sums to "
            f"{Pi[row].sum():.8g}. If that is rounding, save Pi ./ sum(Pi, 2)"
        )
    if column_error.max() <= _ROUNDING and not np.allclose(Pi, Pi.T):
        note(
            "both the rows and the columns of Pi sum to 1, so a transposed chain would not show. "
            "Pi(i, j) is read as the chance of moving from state i to state j"
        )
    if row_error.max() > 1e-12:
        note(f"the rows of Pi miss 1 by up to {row_error.max():.1g}, and were rescaled")
        Pi = Pi / Pi.sum(axis=1, keepdims=True)
    classes, labels = connected_components(Pi > 0, connection="strong")
    today, tomorrow = labels[np.array(Pi.nonzero())]
    if classes - len(set(today[today != tomorrow])) > 1:
        raise InputError(
            "Pi has groups of states that never reach each other, so it does not say how many "
            "households are in each. Run each permanent type on its own, and weight the Jacobians"
        )
    return Pi


def _check_problem(household: OneAssetHousehold) -> None:
    """Raise `InputError` unless the household can always consume, and its assets stay bounded."""
    a_grid, y, _, r, beta, eis = household
    if len(a_grid) < 3 or (np.diff(a_grid) <= 0).any():
        raise InputError("a_grid must be strictly increasing, with at least 3 points")
    if not 0 < beta < 1:
        raise InputError(f"beta is a discount factor, so must be between 0 and 1, not {beta:g}")
    if eis <= 0:
        raise InputError(f"eis must be positive, not {eis:g}")
    if r <= -1:
        raise InputError(f"r must be above -1, not {r:g}")
    if beta * (1 + r) >= 1:
        raise InputError(
            f"beta * (1 + r) is {beta * (1 + r):.6g}, and must be below 1 for a steady state. r is "
            "the net rate for one period: 0.01 for 1%, and not 1.01 or 1"
        )
    if y.min() + r * a_grid[0] <= 0:
        raise InputError(
            f"a household with the lowest y, {y.min():g}, has nothing to consume if it stays at "
            f"the first point of a_grid, {a_grid[0]:g}. y is in levels, not logs, and y + r * "
            "a_grid(1) must be positive"
        )


def _refuse_contradictions(
    household: OneAssetHousehold, periods_per_year: float, others: list[tuple[str, Any]]
) -> None:
    """Raise `InputError` if a number in `others` has a familiar name, and an unexpected value.

    Such a variable suggests that the user's model is not the one that would be solved. Each rule
    has the names (in lower case, without underscores), the values that agree with `household`, and
    the way out. A limit on debt is often written without its sign, so either sign agrees.
    """
    limit, r, eis = household.a_grid[0], household.r, household.eis
    rules = [
        (
            "amin mina abar bmin alimit blimit borrowinglimit borrowlimit debtlimit",
            (limit, abs(limit)),
            f"the borrowing limit is the first point of a_grid, {limit:g}. Start a_grid at yours",
        ),
        ("w wage", (1,), "y must already be multiplied by the wage. See that it is"),
        ("tau tax transfer transfers", (0,), "y must be after taxes and transfers. See that it is"),
        (
            "gamma crra riskaversion",
            (1 / eis,),
            f"risk aversion is 1 / eis, which is {1 / eis:g}. See that eis is right",
        ),
        ("r", (r, 1 + r), f"the net interest rate is r, {r:g}. See that r is right"),
        (
            "periodsperyear",
            (periods_per_year,),
            f"this run has {periods_per_year:g} periods a year. Pass --periods-per-year",
        ),
    ]
    for name, value in others:
        if not (isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "iuf"):
            continue
        for names, agreeing, advice in rules:
            familiar = _field(name).lower().replace("_", "") in names.split()
            if familiar and not np.isclose(value.item(), agreeing, rtol=_ROUNDING).any():
                raise InputError(
                    f"{name} = {value.item():g} would not be used: {advice}, and leave {name} out "
                    "of the file"
                )
