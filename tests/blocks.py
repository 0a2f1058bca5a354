"""Small sequence-jacobian households, one of each kind that people write."""

import numpy as np
import pytest
from sequence_jacobian import create_model, het, interpolate
from sequence_jacobian.blocks.stage_block import StageBlock
from sequence_jacobian.blocks.support.stages import Continuous1D, ExogenousMaker
from sequence_jacobian.examples import hank, two_asset
from sequence_jacobian.examples import krusell_smith as ks
from sequence_jacobian.hetblocks import hh_sim

import rlnumba

T = 30
INCOME = [ks.income, ks.make_grids]
SAVERS = ks.hh.add_hetinputs(INCOME)
WORKERS = hank.hh.add_hetinputs([hank.transfers, hank.wages, hank.make_grids])
WORKERS = WORKERS.add_hetoutputs([hank.labor_supply])
INPUTS = {"eis": 0.7, "beta": 0.95, "r": 0.02, "w": 0.9, "nS": 4, "nA": 150, "amax": 60}
INPUTS |= {"rho": 0.7, "sigma": 0.6, "rho_s": 0.7, "sigma_s": 0.6}
INPUTS |= {"frisch": 0.5, "vphi": 0.8, "Div": 0.15, "Tax": 0.03}
INPUTS |= {"floor": 0.1, "tax": 0.1, "effort": 0.0, "r_euler": 0.02, "rebate": 0.0, "taste": 1.0}
FIRM = INPUTS | {"delta": 0.06, "alpha": 0.11, "Y": 1.0, "L": 1.0}
SHOCKS = {"w": 0.02 * 0.8 ** np.arange(T), "r": 0.004 * (np.arange(T) == 6)}

INVESTORS = two_asset.hh.add_hetinputs([two_asset.income, two_asset.make_grids])
PORTFOLIO = {"beta": 0.94, "eis": 0.5, "ra": 0.03, "rb": 0.01, "tax": 0.2, "w": 1.0, "N": 1.0}
PORTFOLIO |= {"chi0": 0.25, "chi1": 2.0, "chi2": 2, "rho_z": 0.7, "sigma_z": 0.6, "nZ": 3}
PORTFOLIO |= {"nB": 36, "nA": 36, "nK": 12, "bmax": 15, "amax": 40, "kmax": 1}

quiet = pytest.mark.filterwarnings("ignore:.*is noisy")


def wrap(block, **options):
    return rlnumba.sequence_block(block, **{"agents": 320, "lifetime": 20} | options)


def near(ours, theirs, share):
    assert np.abs(ours - theirs).max() <= share * np.abs(theirs).max()


def economy(household):
    steady = create_model([household, ks.firm_ss, ks.mkt_clearing])
    ss = steady.solve_steady_state(FIRM, {"beta": (0.9, 0.97)}, ["asset_mkt"])
    return create_model([household, ks.firm, ks.mkt_clearing]), ss


def responses(model, ss, solver, size=0.01, **options):
    shock = {"Z": size * 0.8 ** np.arange(T)}
    return getattr(model, f"solve_impulse_{solver}")(ss, ["K"], ["asset_mkt"], shock, **options)


def save(spending, cash, grid, floor=None):
    """Savings and what is left, given the spending that goes with saving each point of the grid."""
    saved = interpolate.interpolate_y(spending + grid, cash, grid)
    saved = saved.clip(min=grid[0] if floor is None else floor)
    return saved, cash - saved


one_asset = het(exogenous="Pi", policy="a", backward="Va", backward_init=hh_sim.hh_init)


@one_asset
def limited(Va_p, a_grid, y, r, beta, eis, floor):
    a, c = save((beta * Va_p) ** -eis, (1 + r) * a_grid + y[:, None], a_grid, floor)
    uce = c ** (-1 / eis) * y[:, None]
    Va = (1 + r) * c ** (-1 / eis)
    return Va, a, c, uce


@one_asset
def taxed(Va_p, a_grid, y, r, beta, eis, tax):
    spending = (1 + tax) * ((1 + tax) * beta * Va_p) ** -eis
    a, spent = save(spending, (1 + r) * a_grid + y[:, None], a_grid)
    goods = spent / (1 + tax)
    Va = (1 + r) / (1 + tax) * goods ** (-1 / eis)
    return Va, a, goods


@one_asset
def two_rates(Va_p, a_grid, y, r, r_euler, beta, eis, rebate):
    cash = (1 + r) * a_grid + y[:, None] + rebate * np.sqrt(1 + a_grid)
    a, c = save((beta * Va_p) ** -eis, cash, a_grid)
    Va = (1 + r_euler) * c ** (-1 / eis)
    return Va, a, c


@one_asset
def ghh(Va_p, a_grid, y, r, beta, eis, effort, taste):
    a, c = save((beta * Va_p / taste) ** -eis + effort, (1 + r) * a_grid + y[:, None], a_grid)
    Va = (1 + r) * taste * (c - effort) ** (-1 / eis)
    return Va, a, c


def ghh_utility(c, effort, eis, taste):
    return taste * (c - effort) ** (1 - 1 / eis) / (1 - 1 / eis)


@one_asset
def shifts(Va_p, a_grid, y, r, beta, eis, toil=0.4):
    """Hours under other names, at a cost of ``hours**2 / (2 toil)``. It needs `eis` to be 1."""
    wage = y[:, None]
    spending = 1 / (beta * Va_p) - toil * wage**2 * beta * Va_p
    a, net = save(spending, (1 + r) * a_grid + 0.3 * wage, a_grid)
    c = (net + np.sqrt(net**2 + 4 * toil * wage**2)) / 2
    hours = toil * wage / c
    Va = (1 + r) * c ** (-1 / eis)
    return Va, a, c, hours


def choose(Va, a_grid, y, r, beta, eis):
    a, c = save((beta * Va) ** -eis, (1 + r) * a_grid + y[:, None], a_grid)
    Va = (1 + r) * c ** (-1 / eis)
    return Va, a, c


def staged(*stages):
    stages = stages or (ExogenousMaker("Pi", 0, "draw"), Continuous1D("Va", "a", choose, "choose"))
    return StageBlock(list(stages), hh_sim.hh_init, INCOME, name="hh")


def slope(c, a_grid, r):
    mpc = np.gradient(c, (1 + r) * a_grid, axis=1)
    return mpc


def shares(a, a_grid, cutoff):
    by_grid, by_number, poor = 1.0 * (a == a_grid[0]), 1.0 * (a == 0), 1.0 * (a <= cutoff)
    return by_grid, by_number, poor
