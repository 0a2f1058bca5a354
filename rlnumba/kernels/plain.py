"""The paper's learner, in ordinary loops on ordinary arrays.

This is the whole method of Kaplowitz (2025), "Reinforcement Learning and Consumption-Savings
Behavior", whose equation numbers are cited. A household believes that saving a' at income y is
worth EV(y, a'; phi), a neural network with parameters phi. By day it chooses savings. By night it
sees tomorrow's income, and takes one temporal-difference (TD) step on phi.

Nothing here is tuned. The other kernels make the same choices thousands of times faster, and are
tested against this file. Only `simulate` is public; the functions before it are for reading.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import prange
from numpy.typing import ArrayLike, NDArray

from .tools.jit import allocating as njit  # numba.njit, with a cache on disk
from .tools.launch import Parallel  # numba.njit(parallel=True), or serial where threads are unsafe

__all__ = ["simulate"]

Floats = NDArray[np.float64]

LAYERS = ("w1", "b1", "w2", "b2", "w3", "b3")  # their order in the vector phi


class Settings(NamedTuple):
    """The constants that all households share."""

    hidden: int  # units in each of the two hidden layers
    input_mean: Floats  # (2,), of income and of savings
    input_scale: Floats  # (2,)
    grid: Floats  # the savings that can be chosen, in rising order
    beta: float  # the discount factor
    gross_rate: float  # R
    risk_aversion: float
    rate: float  # the learning rate at age 0
    decay: float  # the rate at age t is rate * (t + 1) ** -decay
    adam: bool  # whether to use Adam, or else plain stochastic gradient descent
    prior_steps: int  # how many steps Adam's moments have behind them at age 0


# The network


@njit
def layers(phi: Floats, hidden: int) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    """Return w1, b1, w2, b2, w3 and b3 as views of the parameter vector `phi` (equation 13).

    They lie in `phi` in that order. With h = `hidden` units in each layer, w1 is (h, 2), w2 is
    (h, h), b3 is (1,) and the others are (h,). Writing to a view changes `phi`.
    """
    h = hidden
    w2_end = 3 * h + h * h
    w1, b1 = phi[: 2 * h].reshape(h, 2), phi[2 * h : 3 * h]
    w2, b2 = phi[3 * h : w2_end].reshape(h, h), phi[w2_end : w2_end + h]
    w3, b3 = phi[w2_end + h : w2_end + 2 * h], phi[w2_end + 2 * h :]
    return w1, b1, w2, b2, w3, b3


@njit
def forward(
    phi: Floats, income: float, savings: float, settings: Settings
) -> tuple[float, Floats, Floats, Floats]:
    """Return the expected value EV(income, savings; phi), and the layers x, h1 and h2 behind it.

    This is equation 12, with two hidden layers, standardised inputs and a linear output::

        x  = ([income, savings] - input_mean) / input_scale
        h1 = max(w1 @ x + b1, 0)
        h2 = max(w2 @ h1 + b2, 0)
        EV = w3 @ h2 + b3

    `layers` cuts the parameter vector `phi` into those arrays.
    """
    hidden = settings.hidden
    w1, b1, w2, b2, w3, b3 = layers(phi, hidden)
    x, h1, h2 = np.empty(2), np.empty(hidden), np.empty(hidden)
    x[0] = (income - settings.input_mean[0]) / settings.input_scale[0]
    x[1] = (savings - settings.input_mean[1]) / settings.input_scale[1]
    for j in range(hidden):
        h1[j] = max(w1[j, 0] * x[0] + w1[j, 1] * x[1] + b1[j], 0.0)
    for k in range(hidden):
        total = b2[k]
        for j in range(hidden):
            total += w2[k, j] * h1[j]
        h2[k] = max(total, 0.0)
    expected = b3[0]
    for k in range(hidden):
        expected += w3[k] * h2[k]
    return expected, x, h1, h2


@njit
def backpropagate(
    phi: Floats, income: float, savings: float, settings: Settings
) -> tuple[float, Floats]:
    """Return EV(income, savings; phi) and its gradient in `phi`, which equation 8 needs.

    `forward` gives the inputs x and the layers ``h1 = relu(w1 @ x + b1)`` and
    ``h2 = relu(w2 @ h1 + b2)``, and ``EV = w3 @ h2 + b3``. By the chain rule::

        dEV/db3 = 1                              dEV/dw3 = h2
        dEV/db2 = w3 * (h2 > 0)                  dEV/dw2 = outer(dEV/db2, h1)
        dEV/db1 = (dEV/db2 @ w2) * (h1 > 0)      dEV/dw1 = outer(dEV/db1, x)

    The gradient is a vector laid out like `phi`, so `layers` gives views of either.
    """
    hidden = settings.hidden
    _, _, w2, _, w3, _ = layers(phi, hidden)
    expected, x, h1, h2 = forward(phi, income, savings, settings)
    gradient = np.zeros(len(phi))
    d_w1, d_b1, d_w2, d_b2, d_w3, d_b3 = layers(gradient, hidden)
    d_b3[0] = 1.0
    for k in range(hidden):
        d_w3[k] = h2[k]
        if h2[k] > 0:
            d_b2[k] = w3[k]
            for j in range(hidden):
                d_w2[k, j] = d_b2[k] * h1[j]
                if h1[j] > 0:
                    d_b1[j] += d_b2[k] * w2[k, j]
    for j in range(hidden):
        d_w1[j, 0] = d_b1[j] * x[0]
        d_w1[j, 1] = d_b1[j] * x[1]
    return expected, gradient


@njit
def adam_step(phi: Floats, m: Floats, v: Floats, gradient: Floats, step: int, rate: float) -> None:
    """Move `phi` down a loss's `gradient` by Adam (Kingma and Ba, 2015), as in section 3.2.

    `phi` and the moments `m` and `v` change in place. With t = `step`, counted from 1::

        m    = 0.9 m + 0.1 gradient
        v    = 0.999 v + 0.001 gradient**2
        phi -= rate * (m / (1 - 0.9**t)) / (sqrt(v / (1 - 0.999**t)) + 1e-8)
    """
    m_correction, v_correction = 1.0 - 0.9**step, 1.0 - 0.999**step
    for n in range(len(phi)):
        m[n] = 0.9 * m[n] + 0.1 * gradient[n]
        v[n] = 0.999 * v[n] + 0.001 * gradient[n] ** 2
        phi[n] -= rate * (m[n] / m_correction) / (math.sqrt(v[n] / v_correction) + 1e-8)


@njit
def fit_batch(
    phi: Floats, m: Floats, v: Floats, batch: Floats, step: int, rate: float, settings: Settings
) -> None:
    """Take one step of pre-training (section 4.1): Adam on a minibatch's mean squared error.

    Each row of `batch` is an income, savings, and the rational expected value EV* there. The loss
    is ``mean((EV - EV*) ** 2)``, so its gradient is ``mean(2 * (EV - EV*) * dEV/dphi)``. The
    parameters `phi` and Adam's moments `m` and `v` change in place; `step` counts from 1.
    """
    loss_gradient = np.zeros(len(phi))
    for i in range(len(batch)):
        expected, gradient = backpropagate(phi, batch[i, 0], batch[i, 1], settings)
        scale = 2.0 * (expected - batch[i, 2]) / len(batch)
        for n in range(len(phi)):
            loss_gradient[n] += scale * gradient[n]
    adam_step(phi, m, v, loss_gradient, step, rate)


# The day


@njit
def utility(consumption: float, risk_aversion: float) -> float:
    """Return CRRA utility ``(c ** (1 - gamma) - 1) / (1 - gamma)``, which is log c at gamma = 1."""
    if risk_aversion == 1.0:
        return math.log(consumption)
    return (consumption ** (1.0 - risk_aversion) - 1.0) / (1.0 - risk_aversion)


@njit
def choose(phi: Floats, income: float, cash: float, settings: Settings) -> tuple[float, float]:
    """Return the savings a' on the grid that maximise Q, and that maximum (equations 2 and 3).

    With cash on hand ``R a + y``::

        Q(a') = u(cash - a') + beta * EV(y, a'; phi)

    EV is the first result of `forward`. Every point of the rising `settings.grid` that leaves
    positive consumption is tried, and a tie goes to the lower. With none, the savings are NaN.
    """
    best_savings, best_q = math.nan, -math.inf
    for savings in settings.grid:
        if savings >= cash:
            break
        expected = forward(phi, income, savings, settings)[0]
        q = utility(cash - savings, settings.risk_aversion) + settings.beta * expected
        if q > best_q:
            best_savings, best_q = savings, q
    return best_savings, best_q


# The night


@njit
def td_update(
    phi: Floats,
    m: Floats,
    v: Floats,
    age: int,
    income: float,
    savings: float,
    target: float,
    settings: Settings,
) -> float:
    """Take one TD step on `phi` towards `target`, and return the TD error (equations 7 and 8).

    The household saved `savings` at `income`, and `target` is the value that tomorrow turned out
    to have, the maximum of Q there. With t = `age`, counted from 0::

        td_error = beta * (target - EV(income, savings; phi))
        phi     += rate * (t + 1) ** -decay * td_error * dEV/dphi

    The step is a semi-gradient one: the target is held fixed. With Adam, as in the paper's
    baseline, ``-td_error * dEV/dphi`` is the loss gradient that Adam descends, and its moments `m`
    and `v`, which had `prior_steps` steps behind them at age 0, change in place too.
    """
    expected, gradient = backpropagate(phi, income, savings, settings)
    td_error = settings.beta * (target - expected)
    rate = settings.rate * (age + 1.0) ** -settings.decay
    if settings.adam:
        adam_step(phi, m, v, -td_error * gradient, settings.prior_steps + age + 1, rate)
    else:
        for n in range(len(phi)):
            phi[n] += rate * td_error * gradient[n]
    return td_error


# Lives


@njit
def live(
    newborn: Floats,
    assets: float,
    income: Floats,
    settings: Settings,
    savings: Floats,
    td_error: Floats,
) -> None:
    """Fill `savings` and `td_error` with one household's days and nights (section 3.2).

    By day the household chooses savings, and by night it takes a temporal-difference (TD) step.
    It starts with `assets` and its own copy of `newborn`, whose three rows are the parameters phi
    of its expected-value network and Adam's moments m and v. `income` and `savings` have an entry
    for each period. `td_error` has one fewer, since the last night would need another income.
    `choose` returns the best savings and their value, and `td_update` changes phi, m and v.
    """
    phi, m, v = newborn[0].copy(), newborn[1].copy(), newborn[2].copy()
    for t in range(len(income)):
        # Day: choose savings under today's beliefs.
        cash = settings.gross_rate * assets + income[t]
        savings[t], _ = choose(phi, income[t], cash, settings)
        assets = savings[t]
        # Night: see tomorrow's income, value it under the same beliefs, and learn.
        if t + 1 < len(income):
            next_cash = settings.gross_rate * assets + income[t + 1]
            _, target = choose(phi, income[t + 1], next_cash, settings)
            td_error[t] = td_update(phi, m, v, t, income[t], savings[t], target, settings)


@Parallel
def live_all(
    newborn: Floats,
    assets: Floats,
    income: Floats,
    settings: Settings,
    savings: Floats,
    td_error: Floats,
) -> None:
    """Fill row i of `savings` and of `td_error` with the life of household i, for every i.

    Household i starts with ``assets[i]``, and earns ``income[i, t]`` in period t. All are born with
    the same network and Adam moments, `newborn`, which `live` copies. They learn only from their
    own histories (section 3.1), so their lives run in parallel.
    """
    for i in prange(len(assets)):
        live(newborn, assets[i], income[i], settings, savings[i], td_error[i])


# From a Network and a Config


def prepare(network: Any, config: Any) -> tuple[Floats, Settings]:
    """Return a newborn's state and the shared settings, from a `Network` and a `Config`.

    The state has three rows: the parameter vector phi, which joins the flattened arrays named in
    `LAYERS`, and Adam's two moments in the same order. The moments are zero, unless the config
    carries them over from pre-training, which left each array's pair in ``network.adam``.
    """
    household, grid, learning = config.household, config.grid, config.learning
    phi = np.concatenate([np.ravel(getattr(network, name)) for name in LAYERS])
    newborn = np.zeros((3, len(phi)))
    newborn[0] = phi
    carried = learning.adam_state == "carried"
    if carried:
        newborn[1:] = np.hstack([np.reshape(network.adam[name], (2, -1)) for name in LAYERS])
    settings = Settings(
        hidden=network.hidden,
        input_mean=np.array(network.input_mean),
        input_scale=np.array(network.input_scale),
        grid=np.linspace(grid.min_assets, grid.max_assets, grid.choices),
        beta=float(household.beta),
        gross_rate=float(household.gross_rate),
        risk_aversion=float(household.risk_aversion),
        rate=float(learning.rate),
        decay=float(learning.decay),
        adam=learning.optimizer == "adam",
        prior_steps=int(network.fit.get("steps", 0)) if carried else 0,
    )
    return newborn, settings


def _require_papers_learner(network: Any, config: Any) -> None:
    """Raise ValueError unless these are a `Network` and a `Config` that this module covers.

    It covers the paper's learner in float64, whose network is the whole expected value. It does not
    cover an "anchored" one, whose network is added to the rational expected value. The kernels lie
    below those classes and cannot import them, so each is known by an attribute.
    """
    if not (hasattr(network, "w1") and hasattr(config, "learning")):
        raise ValueError(
            "plain.simulate takes a Network, from rlnumba.pretrain, and then a Config; it was "
            f"given {type(network).__name__} and {type(config).__name__}"
        )
    if network.anchor is not None or config.anchor.enabled:
        raise ValueError(
            "the plain version is the paper's fitted learner, and has no anchor; "
            "use rlnumba.simulate for anchored households"
        )
    if config.network.precision != "float64":
        raise ValueError('the plain version covers only network.precision = "float64"')
    # "carried" means that households start from the Adam moments that pre-training left.
    if config.learning.adam_state == "carried" and not network.adam:
        raise ValueError('learning.adam_state = "carried" needs a network with Adam moments')


def _assets_and_income(
    config: Any, initial_assets: ArrayLike, income_history: ArrayLike
) -> tuple[Floats, Floats]:
    """Return initial assets, (agents,), and income levels, (agents, periods), or raise ValueError.

    `income_history` holds indices into the config's income levels. Every household must be able
    to consume in its first period: its cash on hand ``R a + y`` must exceed the borrowing limit.
    """
    assets = np.array(initial_assets, float)
    states = np.array(income_history, float, order="C")
    if states.ndim != 2 or states.size == 0 or assets.shape != (len(states),):
        raise ValueError(
            "initial_assets must have the shape (agents,) and income_history (agents, periods), "
            f"with at least one of each, but they have {assets.shape} and {states.shape}"
        )
    levels = np.array(config.income.levels, float)
    if not np.isin(states, np.arange(len(levels))).all():
        raise ValueError(
            f"income_history must hold income states from 0 to {len(levels) - 1}, not income levels"
        )
    income = levels[states.astype(int)]
    cash = config.household.gross_rate * assets + income[:, 0]
    feasible = np.isfinite(cash) & (cash > config.grid.min_assets)
    if not feasible.all():
        raise ValueError(
            f"household {feasible.argmin()} has no feasible consumption: its initial assets must "
            "be finite, and leave it cash on hand above grid.min_assets"
        )
    if assets.max() > config.grid.max_assets:  # `rlnumba.simulate` would cap them.
        raise ValueError(f"household {assets.argmax()} has initial assets above grid.max_assets")
    return assets, income


def simulate(
    network: Any, config: Any, initial_assets: ArrayLike, income_history: ArrayLike
) -> tuple[Floats, Floats]:
    """Simulate the paper's learners with the plain kernels, on income draws that you give.

    On the same draws it makes the choices of `rlnumba.simulate`. It evaluates the network at every
    affordable grid point, so at the paper's sizes allow about a second for each life of 50 periods.

    Parameters
    ----------
    network : Network
        Every household's network at birth, from `rlnumba.pretrain`. It may not be anchored.
    config : Config
        The settings. The precision must be float64, and ``learning.argmax`` has no effect.
    initial_assets : (agents,)
        Each household's assets at the start of period 0.
    income_history : (agents, periods)
        Indices into ``config.income.levels``.

    Returns
    -------
    savings : (agents, periods)
        The savings chosen each day.
    td_error : (agents, periods - 1)
        The TD error of each night between two of those days.

    Raises
    ------
    ValueError
        If an argument cannot be used, or asks for what the plain version does not cover.
    RuntimeError
        If learning diverges.

    Examples
    --------
    >>> from rlnumba.kernels import plain
    >>> config, network = rlnumba.Config(), rlnumba.pretrain()
    >>> draws = {"initial_assets": [0.5, 2.0], "income_history": [[0, 1, 1, 0], [0, 0, 0, 1]]}
    >>> savings, td_error = plain.simulate(network, config, **draws)
    >>> panel = rlnumba.simulate(config, network=network, **draws)
    >>> savings.ravel().tolist() == panel["savings"].tolist()
    True
    """
    _require_papers_learner(network, config)
    assets, income = _assets_and_income(config, initial_assets, income_history)
    newborn, settings = prepare(network, config)
    agents, periods = income.shape
    savings, td_error = np.empty((agents, periods)), np.empty((agents, periods - 1))
    # This fills `savings` and `td_error`. Each household learns on its own copy of `newborn`,
    # which stacks the network's parameters and Adam's two moments.
    live_all(newborn, assets, income, settings, savings, td_error)
    diverged = ~(np.abs(td_error) < 1e12)  # NaN counts too. The tuned kernels use the same bound.
    if diverged.any():
        household, period = np.argwhere(diverged)[0]
        raise RuntimeError(
            f"learning diverged for household {household} in period {period}. Lower learning.rate"
        )
    return savings, td_error
