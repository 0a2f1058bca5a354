"""Households whose utility or units are unusual, for the tests of what the block verifies."""

import numpy as np
from blocks import INCOME, INPUTS, one_asset, save
from sequence_jacobian import grids, het, interpolate

ODD = INPUTS | {"nA": 80, "eis": 0.7, "glow": 0.0, "held": 0.0, "linear": 0.0, "tilt": 0.0}
ODD |= {"spread": 0.0, "bias": 0.0, "naive": 0.0, "wedge": 0.0, "fee": 0.0, "unseen": 0.0}
ODD |= {"psi": 0.8, "nu": 0.6}


@one_asset
def general(
    Va_p, a_grid, y, r, beta, eis, glow, held, linear, tilt, spread, bias, naive, wedge, fee, unseen
):
    """CRRA, but for each term that is not 0. `general_utility` has those that are in utility."""
    income = y[:, None]
    taste, power = income**tilt, eis * income**spread
    cash = (1 + r) * a_grid + income - (fee + unseen) * np.log1p(a_grid)
    worth = beta * Va_p * (1 + wedge / (1 + a_grid)) + glow / (1 + a_grid) + linear
    a, c = save(((1 - bias) * worth / taste) ** -power, cash, a_grid)
    mpc = np.gradient(c, a_grid, axis=1) / (1 + r)
    Va = (1 + r - fee / (1 + a_grid)) * taste * c ** (-1 / power) + held / (1 + a_grid)
    Va = Va * (mpc + (1 - mpc) / (1 - bias))
    a, c = save(((1 - naive) * (1 - bias) * worth / taste) ** -power, cash, a_grid)
    return Va, a, c


def general_utility(c, a, a_grid, y, eis, glow, held, linear, tilt, spread):
    power = 1 - 1 / (eis * y[:, None] ** spread)
    wealth = glow * np.log1p(a) + held * np.log1p(a_grid) + linear * a
    return y[:, None] ** tilt * c**power / power + wealth


@one_asset
def greenwood(Va_p, a_grid, y, r, beta, eis, psi, nu):
    labour = (y[:, None] / psi) ** nu + 0 * a_grid
    cost = psi * labour ** (1 + 1 / nu) / (1 + 1 / nu)
    a, goods = save((beta * Va_p) ** -eis + cost, (1 + r) * a_grid + y[:, None] * labour, a_grid)
    Va = (1 + r) * (goods - cost) ** (-1 / eis)
    return Va, a, goods, labour


def greenwood_utility(goods, labour, eis, psi, nu):
    return (goods - psi * labour ** (1 + 1 / nu) / (1 + 1 / nu)) ** (1 - 1 / eis) / (1 - 1 / eis)


GENERAL, GREENWOOD = general.add_hetinputs(INCOME), greenwood.add_hetinputs(INCOME)


def recursive_guess(a_grid, y):
    V = y[:, None] + 0.05 * a_grid
    Va = np.ones_like(V) / V
    return Va, V


@het("Pi", "a", ["Va", "V"], recursive_guess, INCOME)
def recursive(Va_p, V_p, a_grid, y, r, beta, risk):
    """Epstein-Zin utility U with a unit EIS. V is ``U^(1-risk)``, and Va its slope over 1-risk."""
    cash = (1 + r) * a_grid + y[:, None]
    a, c = save((1 - beta) * V_p / (beta * Va_p), cash, a_grid)
    V = c ** ((1 - beta) * (1 - risk)) * interpolate.interpolate_y(a_grid, a, V_p) ** beta
    Va = (1 + r) * (1 - beta) * V / c
    return Va, V, a, c


def houses(pay, bond, house):
    skill, _, Pi = grids.markov_rouwenhorst(0.9, 0.6, 3)
    y = pay * skill
    b_grid, h_grid = grids.asset_grid(0, 40, 24) / bond, np.geomspace(0.05, 30, 24) / house
    return y, Pi, b_grid, h_grid


def first_guess(y, b_grid, h_grid, taste, bond, house):
    Vb = bond / (y[:, None, None] + 0.1 * (bond * b_grid[:, None] + house * h_grid))
    Vh = 0.97 * house * Vb / bond + taste / h_grid
    return Vb, Vh


@het("Pi", ["b", "h"], ["Vb", "Vh"], first_guess, [houses])
def owner(Vb_p, Vh_p, b_grid, h_grid, y, r, beta, taste, bond, house):
    """A bond and a freely traded house, whose units cost `bond` and `house`."""
    line = interpolate.interpolate_y
    cash = y[:, None, None] + (1 + r) * bond * b_grid[:, None] + 0.99 * house * h_grid
    b, h = np.empty_like(cash), np.empty_like(cash)
    for s, (for_bond, for_house) in enumerate(zip(Vb_p / bond, Vh_p / house, strict=True)):
        homes = line(for_bond / for_house, np.ones(1), h_grid)[:, 0].clip(min=h_grid[0])
        worth = [np.interp(x, h_grid, row) for x, row in zip(homes, for_bond, strict=True)]
        small = h_grid < homes[0]  # Below this, the limit on bonds binds.
        bs, hs = np.r_[0 * h_grid[small], b_grid], np.r_[h_grid[small], homes]
        needs = 1 / (beta * np.r_[for_house[0, small], worth]) + bond * bs + house * hs
        b[s] = line(needs, cash[s], bs).clip(min=0)
        h[s] = line(needs, cash[s], hs).clip(min=h_grid[0])
    c = cash - bond * b - house * h
    Vb, Vh = (1 + r) * bond / c, 0.99 * house / c + taste / h_grid
    return Vb, Vh, b, h, c


def owner_utility(c, h_grid, taste):
    return np.log(c) + taste * np.log(h_grid)


OWNING = {"pay": 1.0, "r": 0.01, "beta": 0.965, "taste": 0.05, "bond": 1.0, "house": 1.0}
