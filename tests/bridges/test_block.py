"""The drop-in household, against sequence-jacobian itself."""

import numpy as np
import pytest
from sequence_jacobian import create_model, grids, het, interpolate, misc, simple
from sequence_jacobian.examples import hank
from sequence_jacobian.examples import krusell_smith as ks
from sequence_jacobian.hetblocks import hh_sim, hh_twoasset

import rlnumba
from rlnumba.bridges.columns import DATES, filled

pytestmark = pytest.mark.filterwarnings("ignore:.*is noisy")

T = 30
SAVERS = ks.hh.add_hetinputs([ks.income, ks.make_grids])
WORKERS = hank.hh.add_hetinputs([hank.transfers, hank.wages, hank.make_grids])
WORKERS = WORKERS.add_hetoutputs([hank.labor_supply])
INPUTS = {"eis": 0.7, "beta": 0.95, "r": 0.02, "w": 0.9, "nS": 4, "nA": 150, "amax": 60}
INPUTS |= {"rho": 0.7, "sigma": 0.6, "rho_s": 0.7, "sigma_s": 0.6}
INPUTS |= {"frisch": 0.5, "vphi": 0.8, "Div": 0.15, "Tax": 0.03}
FIRM = INPUTS | {"delta": 0.06, "alpha": 0.11, "Y": 1.0, "L": 1.0}
SHOCKS = {"w": 0.02 * 0.8 ** np.arange(T), "r": 0.004 * (np.arange(T) == 6)}
BOTH = pytest.mark.parametrize("household", [SAVERS, WORKERS], ids=["savers", "workers"])


def near(ours, theirs, share):
    assert np.abs(ours - theirs).max() <= share * np.abs(theirs).max()


def surprised(household, ss, shocks, output):
    """The linear response with J[t, s] = J[t - s, 0]."""
    J = household.jacobian(ss, list(shocks), T=T)[output]
    return sum(np.convolve(J[name][:, 0], path)[:T] for name, path in shocks.items())


def economy(household):
    steady = create_model([household, ks.firm_ss, ks.mkt_clearing])
    ss = steady.solve_steady_state(FIRM, {"beta": (0.9, 0.97)}, ["asset_mkt"])
    return create_model([household, ks.firm, ks.mkt_clearing]), ss


def responses(model, ss, solver, size=0.01, **options):
    shock = {"Z": size * 0.8 ** np.arange(T)}
    return getattr(model, f"solve_impulse_{solver}")(ss, ["K"], ["asset_mkt"], shock, **options)


@BOTH
def test_a_rate_of_zero_gives_the_models_own_answers(household):
    block = rlnumba.sequence_block(household, learning_rate=0)
    assert (block.name, block.inputs, block.outputs) == ("hh", household.inputs, household.outputs)
    ss, theirs = block.steady_state(INPUTS), household.steady_state(INPUTS)
    assert np.array_equal(ss.internals["hh"]["D"], theirs.internals["hh"]["D"])
    myopic = rlnumba.sequence_block(household, learning_rate=0, foresight=False)
    small = {name: path / 10 for name, path in SHOCKS.items()}
    for output in household.outputs:
        assert ss[output] == theirs[output]
        for method in ("impulse_linear", "impulse_nonlinear"):
            ours, own = (getattr(b, method)(theirs, SHOCKS)[output] for b in (block, household))
            near(ours, own, 1e-12)
            near(
                getattr(myopic, method)(ss, small)[output],
                surprised(household, ss, small, output),
                0.02,
            )


@BOTH
@pytest.mark.parametrize("foresight", [True, False])
def test_the_bare_simulation_at_a_rate_of_zero_is_the_librarys_model(household, foresight):
    options = {"agents": 9600, "lifetime": 20, "control_variate": False, "foresight": foresight}
    block = rlnumba.sequence_block(household, learning_rate=0, **options)
    ss, theirs = block.steady_state(INPUTS), household.steady_state(INPUTS)
    ours, own = block.impulse_nonlinear(ss, SHOCKS), household.impulse_nonlinear(theirs, SHOCKS)
    for output in household.outputs:
        assert (
            ss[output] == pytest.approx(theirs[output], rel=0.02) and ss[output] != theirs[output]
        )
        expected = own[output] if foresight else surprised(household, theirs, SHOCKS, output)
        near(ours[output], expected, 0.05)
        if household is SAVERS:
            near(block.impulse_linear(ss, SHOCKS)[output], expected, 0.1)


def test_the_bare_simulation_in_general_equilibrium():
    model, theirs = economy(SAVERS)
    options = {"agents": 9600, "lifetime": 20, "control_variate": False}
    block = rlnumba.sequence_block(SAVERS, learning_rate=0, **options)
    simulated = create_model([block, ks.firm, ks.mkt_clearing])
    Js = {"hh": SAVERS.jacobian(theirs, ["r", "w"], T=T)}  # They only steer Newton's method.
    ours = responses(simulated, theirs, "nonlinear", tol=1e-6, Js=Js)
    near(ours["K"], responses(model, theirs, "nonlinear")["K"], 0.05)


def test_a_few_columns_fill_a_known_matrix():
    J = SAVERS.jacobian(SAVERS.steady_state(INPUTS), ["r", "w"], T=120)
    for matrix in (J["A"]["r"], J["A"]["w"], J["C"]["w"]):
        shock = 0.9 ** np.arange(120)
        near(filled(matrix.T[list(DATES)]) @ shock, matrix @ shock, 0.07)


@pytest.fixture(scope="module", params=[True, False], ids=["foresight", "surprise"])
def learning(request):
    block = rlnumba.sequence_block(SAVERS, agents=1600, lifetime=40, foresight=request.param)
    return block, *economy(block)


def test_learners_solve_to_the_usual_tolerances_and_keep_walrass_law(learning):
    _, model, ss = learning
    assert abs(ss["asset_mkt"]) < 1e-8 and abs(ss["goods_mkt"]) < 1e-7
    assert abs(ss["beta"] - economy(SAVERS)[1]["beta"]) > 1e-4
    for solver in ("linear", "nonlinear"):
        assert np.abs(responses(model, ss, solver)["goods_mkt"]).max() < 1e-7
    inner = ss.internals["hh"]
    assert "c" not in inner and inner["D"].sum() == pytest.approx(1)
    assert inner["Dbeg"].sum(axis=0) @ inner["a_grid"] == pytest.approx(ss["A"], rel=0.1)


def test_linear_and_nonlinear_responses_agree_within_their_errors(learning):
    block, model, ss = learning

    def gap():
        nonlinear = responses(model, ss, "nonlinear", verbose=False)
        return nonlinear["K"] - responses(model, ss, "linear")["K"]

    error = block.standard_error(gap)
    assert 0 < np.sqrt(np.mean((gap() / error) ** 2)) < 2.5
    assert error.max() < 0.05 * responses(model, ss, "linear")["K"].max()


def test_standard_errors_match_the_spread_over_seeds():
    estimates, errors = [], []
    for seed in range(12):
        block = rlnumba.sequence_block(SAVERS, agents=320, lifetime=20, seed=seed, foresight=False)

        def compute(block=block):
            ss = block.steady_state(INPUTS)
            return np.r_[ss["A"], block.jacobian(ss, ["w"], T=6)["A"]["w"][[0, 5], 0]]

        estimates.append(compute())
        errors.append(block.standard_error(compute))
        assert block.steady_state(INPUTS).internals["hh"]["se"]["A"] == pytest.approx(errors[-1][0])
    ratio = np.std(estimates, axis=0, ddof=1) / np.mean(np.square(errors), axis=0) ** 0.5
    assert (ratio > 0.5).all() and (ratio < 1.6).all()


def test_workers_who_learn_keep_their_budget():
    block = rlnumba.sequence_block(WORKERS, agents=160, lifetime=20)
    ss = block.steady_state(INPUTS)
    assert ss["C"] == pytest.approx(0.02 * ss["A"] + 0.9 * ss["NE"] + 0.12)
    for method, second_order in (("impulse_linear", 0), ("impulse_nonlinear", 1)):
        d = getattr(block, method)(ss, SHOCKS)
        held = np.r_[0, d["A"][:-1]]
        income = 1.02 * held + 0.9 * d["NE"] + SHOCKS["r"] * ss["A"] + SHOCKS["w"] * ss["NE"]
        income += second_order * (SHOCKS["r"] * held + SHOCKS["w"] * d["NE"])
        np.testing.assert_allclose(d["C"] + d["A"], income, atol=1e-6)


def test_noise_draws_a_note_and_threads_change_nothing():
    results = []
    for threads in (1, 2):
        block = rlnumba.sequence_block(SAVERS, agents=32, learning_rate=0.05, threads=threads)
        with pytest.warns(rlnumba.RlnumbaWarning, match="is noisy"):
            results.append(block.impulse_nonlinear(block.steady_state(INPUTS), SHOCKS)["A"])
    assert np.array_equal(*results)


@pytest.mark.parametrize("order", ["wrap first", "remap first"])
def test_permanent_types(order):
    def wrap(block):
        return rlnumba.sequence_block(block, agents=160, lifetime=20)

    def typed(block, name):
        return block.remap({key: f"{key}_{name}" for key in ("beta", "A", "C")}).rename(name)

    @simple
    def total(A_low, A_high):
        A = (A_low + A_high) / 2
        return A

    names, shared = {"low": 0.9, "high": 0.96}, wrap(SAVERS)
    blocks = [typed(shared, n) if order == "wrap first" else wrap(typed(SAVERS, n)) for n in names]
    model = create_model([*blocks, total])
    ss = model.steady_state(INPUTS | {f"beta_{name}": beta for name, beta in names.items()})
    linear = model.impulse_linear(ss, SHOCKS, Js=model.partial_jacobians(ss, ["r", "w"], T=T))
    nonlinear = model.impulse_nonlinear(ss, SHOCKS)
    for name, beta in names.items():
        alone = wrap(SAVERS)
        own = alone.steady_state(INPUTS | {"beta": beta})
        assert ss[f"A_{name}"] == own["A"] and f"A_{name}" in ss.internals[name]["se"]
        near(linear[f"C_{name}"], alone.impulse_linear(own, SHOCKS)["C"], 1e-12)
        near(nonlinear[f"C_{name}"], alone.impulse_nonlinear(own, SHOCKS)["C"], 1e-12)


def guess(b_grid):
    Vb = np.ones((2, 2, 1)) / (2 + b_grid)
    return Vb


@het(exogenous=["Pi_b", "Pi"], policy="b", backward="Vb", backward_init=guess)
def renamed(Vb_p, b_grid, pay, gift, rate, patience, sigma):
    spent = (patience[:, None, None] * Vb_p) ** (-1 / sigma)
    cash = (1 + rate) * b_grid + pay[:, None] + gift + 0 * spent
    b = interpolate.interpolate_y(spent + b_grid, cash, b_grid)
    misc.setmin(b.reshape(-1, len(b_grid)), b_grid[0])
    c = cash - b
    Vb = (1 + rate) * c**-sigma
    return Vb, b, c


def chain(loss):
    Pi = np.array([[1 - loss, loss], [0.4, 0.6]])
    return Pi


def in_debt(b, c):
    debt, squared = np.maximum(-b, 0), c**2
    return debt, squared


def test_a_users_own_block_with_borrowing_two_processes_and_a_shock_to_risk():
    household = renamed.add_hetinputs([chain]).add_hetoutputs([in_debt])
    inputs = {"b_grid": grids.asset_grid(-1, 20, 200), "pay": np.array([1, 0.4]), "gift": 0.1}
    inputs |= {"rate": 0.01, "patience": np.array([0.93, 0.97]), "sigma": 2, "loss": 0.2}
    inputs["Pi_b"] = np.array([[0.9, 0.1], [0.1, 0.9]])
    block = rlnumba.sequence_block(
        renamed, learning_rate=0, agents=16000, lifetime=1, control_variate=False
    )
    block = block.add_hetinputs([chain]).add_hetoutputs([in_debt])
    ss, theirs = block.steady_state(inputs), household.steady_state(inputs)
    shock = {"loss": 0.15 * 0.8 ** np.arange(T)}
    ours, own = block.impulse_nonlinear(ss, shock), household.impulse_nonlinear(theirs, shock)
    for output in ("B", "C", "DEBT", "SQUARED"):
        assert ss[output] == pytest.approx(theirs[output], abs=0.01)
        near(ours[output], own[output], 0.15)


def slope(c, a_grid):
    mpc = np.gradient(c, a_grid, axis=1)
    return mpc


@het(exogenous="Pi", policy="a", backward="Va", backward_init=hh_sim.hh_init)
def taxed(Va_p, a_grid, y, r, beta, eis):
    cash = (1 + r) * a_grid**0.98 + y[:, None]
    a = interpolate.interpolate_y((beta * Va_p) ** -eis + a_grid, cash, a_grid).clip(min=0)
    c = cash - a
    Va = (1 + r) * c ** (-1 / eis)
    return Va, a, c


def test_refusals_give_their_reason():
    def wrapped(block=SAVERS, **options):
        return rlnumba.sequence_block(block, agents=16, **options)

    ss = SAVERS.steady_state(INPUTS)
    for call, message in [
        (lambda: wrapped(hh_twoasset.hh), "two assets"),
        (lambda: wrapped(ks.firm), "must be a HetBlock"),
        (lambda: wrapped(SAVERS.add_hetoutputs([slope])).steady_state(INPUTS), "remove_hetoutputs"),
        (
            lambda: wrapped(taxed.add_hetinputs([ks.income, ks.make_grids])).steady_state(INPUTS),
            "one return times assets",
        ),
        (lambda: wrapped(learning_rate=-1), "at least 0"),
        (lambda: wrapped(foresight="no"), "True or False"),
        (lambda: wrapped(settings={"household.beta": 0.9}), "no effect here"),
        (lambda: wrapped().impulse_nonlinear(ss, SHOCKS, internals=["hh"]), "internals"),
        (lambda: wrapped().impulse_nonlinear(ss, {"eis": np.full(T, 0.1)}), "constant eis"),
    ]:
        with pytest.raises(rlnumba.InputError, match=message):
            call()


@pytest.mark.parametrize("example", [ks, hank], ids=["Krusell-Smith", "HANK"])
def test_the_librarys_own_examples_run_with_one_line_changed(example, monkeypatch):
    monkeypatch.setattr(example, "hh", rlnumba.sequence_block(example.hh, agents=160, lifetime=20))
    _, ss, model, unknowns, targets, inputs = example.dag()
    general = model.solve_jacobian(ss, unknowns, targets, inputs, T=T)
    shock = {inputs[0]: -0.002 * 0.6 ** np.arange(T)}
    linear = model.solve_impulse_linear(ss, unknowns, targets, shock)
    assert abs(ss["asset_mkt"]) < 1e-8
    near(general.apply(shock)["C"], linear["C"], 1e-8)
    assert not model["hh"].jacobian(ss, ["r", "Z"], T=T)["A"]["Z"].any()
