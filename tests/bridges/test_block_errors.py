"""How sure the block is: standard errors, and the range across learners."""

import numpy as np
import pytest
from blocks import INPUTS, SAVERS, SHOCKS, T, economy, near, quiet, responses, wrap
from sequence_jacobian import JacobianDict, create_model, simple

import rlnumba
from rlnumba.bridges.options import LEARNERS
from rlnumba.bridges.sequence.learning.panel import Panel

pytestmark = quiet


@pytest.fixture(scope="module")
def solved():
    block = wrap(SAVERS)
    return block, *economy(block)


@pytest.mark.slow
def test_standard_errors_match_the_spread_over_seeds():
    estimates, errors = [], []
    for seed in range(12):
        block = wrap(SAVERS, agents=160, seed=seed)

        def compute(block=block):
            ss, other = (block.steady_state(INPUTS | {"r": r}) for r in (0.02, 0.02001))
            J = block.jacobian(ss, ["w"], T=20)["A"]["w"]
            return np.r_[ss["A"], other["A"] - ss["A"], J[0, 0], J[5, 0], J[:, 10].sum()]

        estimates.append(compute())
        errors.append(block.standard_error(compute))
        assert block.steady_state(INPUTS).internals["hh"]["se"]["A"] == pytest.approx(errors[-1][0])
    ratio = np.std(estimates, axis=0, ddof=1) / np.mean(np.square(errors), axis=0) ** 0.5
    assert (ratio > 0.5).all() and (ratio < 1.6).all()


@pytest.mark.slow
def test_errors_simulate_nothing_twice(monkeypatch):
    block = wrap(SAVERS, agents=160)

    def compute():
        model, ss = economy(block)
        return [responses(model, ss, solver)["K"] for solver in ("linear", "nonlinear")]

    compute()
    monkeypatch.setattr(Panel, "simulate", None)
    assert (block.standard_error(compute) > 0).all()


@pytest.mark.slow
def test_jacobians_that_are_handed_in_keep_their_errors(solved):
    block, model, ss = solved
    Js = {"hh": block.jacobian(ss, ["r", "w"], T=T)}
    true = block.standard_error(lambda: responses(model, ss, "linear")["K"])
    assert true.min() > 0
    near(block.standard_error(lambda: responses(model, ss, "linear", Js=Js)["K"]), true, 1e-9)
    short = {"r": np.ones(6)}
    near(block.impulse_linear(ss, short, Js=Js)["A"], Js["hh"]["A"]["r"][:6, :6].sum(axis=1), 1e-12)
    steering = {"hh": SAVERS.jacobian(SAVERS.steady_state(ss), ["r", "w"], T=T)}
    errors = [
        block.standard_error(lambda Js=Js: responses(model, ss, "nonlinear", Js=Js)["K"])
        for Js in ({}, steering)
    ]
    near(*errors, 1e-2)


def test_an_error_that_cannot_be_known_is_refused(solved):
    block, model, ss = solved

    def halved():
        J = block.jacobian(ss, ["r", "w"], T=T)
        return {"hh": JacobianDict({o: {n: J[o][n] / 2 for n in J[o]} for o in J}, T=T)}

    outside, factored = halved(), model.jacobian(ss, ["K"], ["asset_mkt"], T).factored(T)
    for compute, message in [
        (lambda: ss["A"], "does not depend on anything"),
        (lambda: responses(model, ss, "linear", Js=outside), "made outside compute"),
        (lambda: responses(model, ss, "linear", H_U_factored=factored), "H_U_factored"),
        (ss, "must be a function"),
    ]:
        with pytest.raises(rlnumba.InputError, match=message):
            block.standard_error(compute)
    assert block.standard_error(lambda: responses(model, ss, "linear", Js=halved()))["K"].all()


@simple
def prices(Y):
    w = 0.9 * Y(-1)
    return w


@pytest.mark.slow
def test_errors_of_everything_that_sequence_jacobian_returns(solved):
    block = solved[0]
    model = create_model([block, prices])
    ss = model.steady_state(INPUTS | {"Y": 1.0})

    def compute():
        return (
            model.steady_state(ss),
            model.jacobian(ss, ["Y"], T=T),
            model.partial_jacobians(ss, ["Y"], T=T),
            model.jacobian(ss, ["r"], ["A"], T=T).factored(T),
            block.impulse_nonlinear(ss, SHOCKS, internals={"hh": ["D"]}),
        )

    steady, J, partial, factored, path = block.standard_error(compute)
    assert steady["A"] > 0 == steady["beta"] and steady.internals["hh"]["D"].max() > 0
    assert J["A"]["Y"].max() > 0 and not J["w"]["Y"].matrix(T).any()
    assert partial["hh"]["C"]["w"].all() and factored["r"]["A"].all()
    assert path["A"].all() and path.internals["hh"]["D"].max() > 0


@pytest.mark.slow
def test_each_other_learner_is_the_block_with_its_settings():
    block = wrap(SAVERS, agents=32)
    before = block.steady_state(INPUTS)
    across = block.across_learners(lambda: block.steady_state(INPUTS)["A"])
    assert list(across) == list(LEARNERS) and len(set(across.values())) == len(LEARNERS)
    for name in ("8 units", "no decay"):
        alone = wrap(SAVERS, agents=32, settings=LEARNERS[name])
        assert across[name] == alone.steady_state(INPUTS)["A"]
    assert block.steady_state(INPUTS)["A"] == before["A"]
    Js = {"hh": block.jacobian(before, ["w"], T=4)}
    with pytest.warns(rlnumba.RlnumbaWarning, match="solved outside compute"):
        impacts = block.across_learners(
            lambda: block.impulse_linear(before, {"w": np.ones(4)}, Js=Js)["C"][0]
        )
    assert len(set(impacts.values())) == len(LEARNERS)


def test_the_comparison_holds_all_four_answers():
    block = wrap(SAVERS, agents=32)

    def compute(household=block):
        ss = household.steady_state(INPUTS)
        return {"Assets in $": ss["A"], "J": household.jacobian(ss, ["w"], ["C"], T=5)}

    table, figure = rlnumba.compare(block, compute)
    rows = table.query("result == 'J, C, w'")
    across = [result["J"]["C"]["w"][:, 0] for result in block.across_learners(compute).values()]
    for column, expected in {
        "rational": compute(SAVERS)["J"]["C"]["w"][:, 0],
        "learners": compute()["J"]["C"]["w"][:, 0],
        "se": block.standard_error(compute)["J"]["C"]["w"][:, 0],
        "low": np.min(across, axis=0),
        "high": np.max(across, axis=0),
    }.items():
        near(rows[column].to_numpy(), expected, 1e-12)
    assert [axis.get_title() for axis in figure.axes] == ["Assets in $", "J, C, w"]
    assert np.array_equal(figure.axes[1].get_lines()[0].get_ydata(), rows["learners"])
    with pytest.raises(rlnumba.InputError, match="must come from sequence_block"):
        rlnumba.compare(SAVERS, compute)
