"""The drop-in household: its answers against sequence-jacobian's, and against each other."""

import itertools

import numpy as np
import plain
import pytest
from blocks import INCOME, INPUTS, SAVERS, SHOCKS, WORKERS, T, economy, near, quiet, responses, wrap
from economies import ANCHORED
from scipy import optimize
from sequence_jacobian import create_model, grids, simple
from sequence_jacobian.examples import hank
from sequence_jacobian.examples import krusell_smith as ks
from sequence_jacobian.hetblocks import hh_sim

import rlnumba
from rlnumba.agents.networks.initial import anchored_network
from rlnumba.bridges.sequence.learning import nonlinear as nonlinear_paths
from rlnumba.bridges.sequence.learning.panel import Panel, PanelSettings
from rlnumba.bridges.sequence.rational.economy import Economy, Household
from rlnumba.kernels.block.panel import ASSETS, STATE

pytestmark = quiet
BOTH = pytest.mark.parametrize("household", [SAVERS, WORKERS], ids=["savers", "workers"])


def surprised(household, ss, shocks, output):
    """The linear response with J[t, s] = J[t - s, 0]."""
    J = household.jacobian(ss, list(shocks), T=T)[output]
    return sum(np.convolve(J[name][:, 0], path)[:T] for name, path in shocks.items())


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
            ours, reference = (
                getattr(b, method)(theirs, SHOCKS)[output] for b in (block, household)
            )
            near(ours, reference, 1e-12)
            expected = surprised(household, ss, small, output)
            near(getattr(myopic, method)(ss, small)[output], expected, 0.02)


@BOTH
@pytest.mark.parametrize("foresight", [True, False])
@pytest.mark.slow
def test_the_bare_simulation_at_a_rate_of_zero_is_the_rational_model(household, foresight):
    block = wrap(
        household, learning_rate=0, agents=4800, control_variate=False, foresight=foresight
    )
    ss, theirs = block.steady_state(INPUTS), household.steady_state(INPUTS)
    ours, reference = (
        block.impulse_nonlinear(ss, SHOCKS),
        household.impulse_nonlinear(theirs, SHOCKS),
    )
    for output in household.outputs:
        assert ss[output] == pytest.approx(theirs[output], rel=0.02)
        assert ss[output] != theirs[output]
        expected = reference[output] if foresight else surprised(household, theirs, SHOCKS, output)
        near(ours[output], expected, 0.05)
        if household is SAVERS:
            near(block.impulse_linear(ss, SHOCKS)[output], expected, 0.1)


@pytest.mark.slow
def test_the_bare_simulation_in_general_equilibrium():
    model, theirs = economy(SAVERS)
    block = wrap(SAVERS, learning_rate=0, agents=4800, control_variate=False)
    simulated = create_model([block, ks.firm, ks.mkt_clearing])
    Js = {"hh": SAVERS.jacobian(theirs, ["r", "w"], T=T)}  # They only steer Newton's method.
    ours = responses(simulated, theirs, "nonlinear", tol=1e-6, Js=Js)
    near(ours["K"], responses(model, theirs, "nonlinear")["K"], 0.05)


@pytest.mark.parametrize(("optimizer", "rate"), [("adam", 0.01), ("sgd", 0.003)])
def test_a_learner_on_the_belief_grid_is_the_anchored_learner_in_plain_numpy(optimizer, rate):
    chain = grids.markov_rouwenhorst(0.5, 0.5, 4)
    config = ANCHORED.with_income(chain).replace(
        {"household": {"beta": 0.95, "interest_rate": 0.02, "risk_aversion": 2}}
        | {"learning": {"optimizer": optimizer, "rate": rate}, "anchor.step": 1e-4}
    )
    inputs = {"a_grid": grids.asset_grid(0, 40, 1500), "y": chain[0], "Pi": chain[2]}
    rational = Economy(
        Household(hh_sim.hh, None, None), inputs | {"r": 0.02, "beta": 0.95, "eis": 0.5}, {}
    )
    panel = Panel(rational, PanelSettings(config, 16, 1e6, 0, True))
    start = panel.records[:, [ASSETS, STATE]].copy()
    lives = [
        start,
        *(
            panel.records[:, [ASSETS, STATE]]
            for _ in panel.simulate(rational, [rational.steady] * 8, 0, range(8))
        ),
    ]
    grid, errors, effects = plain.anchored_grid(config, 15), [], []
    anchor = rlnumba.pretrain(config).expected_value(state=np.arange(4)[:, None], savings=grid)
    for i, life in enumerate(np.swapaxes(lives, 0, 1)):
        twin = plain.Anchored(anchored_network(config, 0, i), config, grid, anchor)
        frozen = plain.Anchored(rlnumba.pretrain(config), config, grid, anchor)
        for (held, before), (saved, state) in itertools.pairwise(life):
            cash = 1.02 * held + chain[0][int(state)]
            twin.learn(int(before), held, int(state), cash)
            errors.append(saved - twin.best(int(state), cash)[0])
            effects.append(saved - frozen.best(int(state), cash)[0])
    assert np.abs(errors).mean() < 0.03 * np.abs(effects).mean()


@pytest.fixture(scope="module", params=[True, False], ids=["foresight", "surprise"])
def learning(request):
    block = wrap(SAVERS, agents=1600, lifetime=40, foresight=request.param)
    return block, *economy(block)


@pytest.mark.slow
def test_learners_solve_to_the_usual_tolerances_and_keep_walrass_law(learning):
    _, model, ss = learning
    assert abs(ss["asset_mkt"]) < 1e-8 and abs(ss["goods_mkt"]) < 1e-7
    assert abs(ss["beta"] - economy(SAVERS)[1]["beta"]) > 1e-4
    for solver in ("linear", "nonlinear"):
        assert np.abs(responses(model, ss, solver)["goods_mkt"]).max() < 1e-7


def test_linear_and_nonlinear_responses_agree_in_general_equilibrium(learning):
    _, model, ss = learning
    near(responses(model, ss, "nonlinear")["K"], responses(model, ss, "linear")["K"], 0.1)


@pytest.fixture(scope="module")
def homothetic():
    """With log utility the middle state is hardly a surprise, so news counted twice shows."""
    block = wrap(SAVERS, agents=3200, lifetime=40, reuse=False)
    return block, block.steady_state(INPUTS | {"eis": 1, "nS": 5, "rho": 0.9, "beta": 0.96})


@pytest.mark.parametrize("persistence", [0.8, 1])
@pytest.mark.parametrize("size", [0.002, 0.05])
@pytest.mark.slow
def test_foreseen_news_is_linear(homothetic, persistence, size, monkeypatch):
    # Simulate the shock at its own size.
    monkeypatch.setattr(nonlinear_paths, "strength", lambda *_: 1.0)
    block, ss = homothetic
    shock = {"w": size * persistence ** np.arange(T)}
    near(
        *(solve(ss, shock)["A"][:12] for solve in (block.impulse_nonlinear, block.impulse_linear)),
        0.15,
    )


def test_a_lasting_rise_in_pay_raises_assets_in_proportion(homothetic):
    block, ss = homothetic
    column = block.jacobian(ss, ["w"], T=200)["A"]["w"][:, 100]
    assert column.sum() == pytest.approx(ss["A"] / ss["w"], rel=0.15)


def test_comparative_statics_are_the_learners_however_small_the_step():
    block = wrap(SAVERS, agents=1600, learning_rate=0.03)

    def slope(household, step):
        assets = [household.steady_state(INPUTS | {"w": 0.9 + x})["A"] for x in (0, step)]
        return (assets[1] - assets[0]) / step

    ratio = block.steady_state(INPUTS)["A"] / 0.9
    assert abs(ratio / slope(SAVERS, 1e-3) - 1) > 0.05
    for step in (1e-5, 1e-3, 0.05, 0.15, 0.5):
        assert slope(block, step) == pytest.approx(ratio, rel=0.015)
    assert block.standard_error(lambda: slope(block, 1e-5)) > 1e-3


def test_an_answer_never_changes_and_is_continuous():
    block, betas = wrap(SAVERS), np.linspace(0.945, 0.955, 41)
    first = [block.steady_state(INPUTS | {"beta": beta})["A"] for beta in betas]
    assert [block.steady_state(INPUTS | {"beta": beta})["A"] for beta in betas] == first
    assert np.diff(first).min() > 0 and np.diff(first).max() < 2.5 * np.diff(first).mean()


def test_a_root_finder_calibrates_beta_to_an_mpc_from_the_jacobian():
    block = wrap(SAVERS)

    def gap(beta):
        ss = block.steady_state(INPUTS | {"beta": float(beta[0])})
        return block.jacobian(ss, ["w"], ["C"], T=2)["C"]["w"][0, 0] - 0.3

    solution = optimize.root(gap, [0.95])
    assert solution.success and abs(gap(solution.x)) < 1e-9


def test_the_solvers_options_are_not_lost():
    for block in (wrap(SAVERS), wrap(SAVERS, learning_rate=0)):
        loose, tight = (block.steady_state(INPUTS, backward_tol=tol) for tol in (1e-1, 1e-12))
        reference = [SAVERS.steady_state(INPUTS, backward_tol=tol)["A"] for tol in (1e-1, 1e-12)]
        assert loose["A"] - tight["A"] == pytest.approx(reference[0] - reference[1], rel=0.5)
        assert (
            block.jacobian(loose, ["r"], T=2)["C"]["r"][0, 0]
            != block.jacobian(tight, ["r"], T=2)["C"]["r"][0, 0]
        )


def incidence(w, N, zeta, e_grid):
    y = w * e_grid ** (1 + zeta * np.log(N))
    return y


def test_an_input_with_no_effect_has_a_zero_jacobian_until_it_has_one():
    block = wrap(ks.hh.add_hetinputs([incidence, ks.make_grids]))
    ss = block.steady_state(INPUTS | {"N": 1.0, "zeta": 0.0})
    assert not block.jacobian(ss, ["N"], T=12)["C"]["N"].any()
    assert not block.standard_error(lambda: block.jacobian(ss, ["N"], T=12))["C"]["N"].any()
    ss["zeta"] = 0.5
    assert block.standard_error(lambda: block.jacobian(ss, ["N"], T=4))["C"]["N"].all()


def test_workers_who_learn_keep_their_budget():
    block = wrap(WORKERS)
    ss = block.steady_state(INPUTS)
    assert ss["C"] == pytest.approx(0.02 * ss["A"] + 0.9 * ss["NE"] + 0.12)
    for method, second_order in (("impulse_linear", 0), ("impulse_nonlinear", 1)):
        d = getattr(block, method)(ss, SHOCKS)
        held = np.r_[0, d["A"][:-1]]
        income = 1.02 * held + 0.9 * d["NE"] + SHOCKS["r"] * ss["A"] + SHOCKS["w"] * ss["NE"]
        income += second_order * (SHOCKS["r"] * held + SHOCKS["w"] * d["NE"])
        np.testing.assert_allclose(d["C"] + d["A"], income, atol=1e-6)


def test_noise_draws_a_note_and_threads_change_nothing():
    results, inputs = [], hh_sim.example_calibration() | {"n_a": 60}
    for threads in (1, 2):
        block = wrap(hh_sim.hh_extended, agents=16, lifetime=160, foresight=False, threads=threads)
        with pytest.warns(rlnumba.RlnumbaWarning, match=r"noisy in the long run.*agents=\d+ would"):
            results.append(block.jacobian(block.steady_state(inputs), ["w"], T=150)["A"]["w"])
    assert np.array_equal(*results)


def test_years_convert_the_rate_and_the_lifetime_unless_they_are_given():
    annual = rlnumba.sequence_block(SAVERS, periods_per_year=1, agents=32)
    config = rlnumba.bridges.options.learner_config(None, None, 1)
    given = {"anchor.centre": config.anchor.centre, "anchor.scale": config.anchor.scale}
    same = wrap(SAVERS, agents=32, lifetime=40, learning_rate=config.learning.rate, settings=given)
    assert annual.steady_state(INPUTS)["A"] == same.steady_state(INPUTS)["A"]
    assert config.learning.rate != ANCHORED.learning.rate


@pytest.mark.parametrize("order", ["wrap first", "remap first"])
@pytest.mark.slow
def test_permanent_types(order):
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
    errors = blocks[0].standard_error(lambda: model.steady_state(ss))
    for name, beta in names.items():
        alone = wrap(SAVERS)
        reference = alone.steady_state(INPUTS | {"beta": beta})
        assert ss[f"A_{name}"] == reference["A"]
        assert errors[f"A_{name}"] == pytest.approx(ss.internals[name]["se"][f"A_{name}"])
        near(linear[f"C_{name}"], alone.impulse_linear(reference, SHOCKS)["C"], 1e-12)
        near(nonlinear[f"C_{name}"], alone.impulse_nonlinear(reference, SHOCKS)["C"], 1e-12)


@pytest.mark.parametrize("example", [ks, hank], ids=["Krusell-Smith", "HANK"])
@pytest.mark.slow
def test_sequence_jacobians_examples_run_with_one_line_changed(example, monkeypatch):
    monkeypatch.setattr(example, "hh", wrap(example.hh))
    _, ss, model, unknowns, targets, inputs = example.dag()
    general = model.solve_jacobian(ss, unknowns, targets, inputs, T=T)
    shock = {inputs[0]: -0.002 * 0.6 ** np.arange(T)}
    linear = model.solve_impulse_linear(ss, unknowns, targets, shock)
    assert abs(ss["asset_mkt"]) < 1e-8
    near(general.apply(shock)["C"], linear["C"], 1e-8)
    assert not model["hh"].jacobian(ss, ["r", "Z"], T=T)["A"]["Z"].any()


def test_bad_options_are_refused_with_their_reason():
    for options, message in [
        ({"learning_rate": -1}, "at least 0"),
        ({"foresight": "no"}, "True or False"),
        ({"settings": {"household.beta": 0.9}}, "no effect here"),
        ({"periods_per_year": 0}, "above 0"),
        ({"asset": "b"}, "unknown asset"),
        ({"utility": "log"}, "must be a function"),
    ]:
        with pytest.raises(rlnumba.InputError, match=message):
            wrap(ks.hh, **options).add_hetinputs(INCOME)
    with pytest.raises(rlnumba.InputError, match="Wrap each household block"):
        wrap(create_model([SAVERS]))
