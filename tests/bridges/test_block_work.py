"""Work that the block saves, without a change in its answers, and the progress that it shows."""

import numpy as np
import pytest
from blocks import INPUTS, SAVERS, SHOCKS, WORKERS, near, quiet, wrap
from sequence_jacobian.examples import krusell_smith as ks

import rlnumba
from rlnumba.bridges.sequence.learning import jacobian, panel
from rlnumba.bridges.sequence.learning.jacobian import equivalent_multiple
from rlnumba.bridges.sequence.rational.economy import Economy, Household
from rlnumba.kernels.block import panel as kernel
from rlnumba.progress import displays

pytestmark = quiet


@pytest.fixture
def simulated(monkeypatch):
    """The household-dates of each call to the kernel."""
    counts, simulate_groups = [], kernel.simulate_groups

    def counting(*arguments):
        counts.append(len(arguments[0]) * len(arguments[8]))
        simulate_groups(*arguments)

    monkeypatch.setattr(kernel, "simulate_groups", counting)
    return counts


def test_inputs_that_act_alike_share_a_simulation(simulated):
    block, alone = wrap(WORKERS), wrap(WORKERS, reuse=False)
    ss = block.steady_state(INPUTS)
    block.jacobian(ss, ["Div"], T=20)
    simulated.clear()
    shared = block.jacobian(ss, ["Tax"], T=20)
    error = block.standard_error(lambda: block.jacobian(ss, ["Tax", "Div"], T=20))["A"]
    assert not simulated
    near(error["Tax"], error["Div"], 1e-6)
    separate = alone.jacobian(ss, ["Tax"], T=20)
    rational = WORKERS.jacobian(WORKERS.steady_state(INPUTS), ["Tax"], T=20)
    for output in ("A", "C"):
        effect = np.abs(separate[output]["Tax"] - rational[output]["Tax"]).max()
        assert np.abs(shared[output]["Tax"] - separate[output]["Tax"]).max() < 0.5 * effect


def net_pay(w, tax, rebate, e_grid):
    y = (1 - tax) * w * e_grid + rebate
    return y


def revenue(c, tax):
    paid = tax * c
    return paid


def test_inputs_are_alike_only_in_all_that_households_meet():
    def economy(block, utility=None):
        inputs = {name: INPUTS[name] for name in block.inputs}
        return Economy(Household(block, None, utility), inputs, {})

    block = ks.hh.add_hetinputs([net_pay, ks.make_grids])
    plain = economy(block)
    assert equivalent_multiple(plain, "tax", "w") == pytest.approx(
        -INPUTS["w"] / (1 - INPUTS["tax"])
    )
    assert (
        equivalent_multiple(plain, "rebate", "w") is None
        and equivalent_multiple(plain, "r", "w") is None
    )
    assert equivalent_multiple(economy(block.add_hetoutputs([revenue])), "tax", "w") is None
    public_goods = economy(block, lambda c, eis, tax: c ** (1 - 1 / eis) / (1 - 1 / eis) + tax)
    assert equivalent_multiple(public_goods, "tax", "w") is None


def test_minor_basis_shocks_get_fewer_households_and_add_little_noise(simulated, monkeypatch):
    def run():
        block = wrap(SAVERS, agents=640)
        ss = block.steady_state(INPUTS)
        simulated.clear()
        errors = block.standard_error(lambda: block.jacobian(ss, ["w"], T=40)["A"]["w"])
        return sum(simulated), np.linalg.norm(errors)

    cost, noise = run()
    monkeypatch.setattr(jacobian, "_MIN_SHARE", 1.0)
    full_cost, full_noise = run()
    assert cost < full_cost and noise < 1.15 * full_noise


def test_a_rounding_error_in_an_input_asks_for_no_slope(simulated):
    block = wrap(SAVERS, agents=32)
    first = block.steady_state(INPUTS)["A"]
    simulated.clear()
    assert block.steady_state(INPUTS | {"r": np.nextafter(0.02, 1)})["A"] == pytest.approx(first)
    assert not simulated


def test_a_shock_moves_the_hetinputs_as_sequence_jacobian_does():
    inputs = {name: INPUTS[name] for name in WORKERS.inputs}
    economy = Economy(Household(WORKERS, None, None), inputs, {})
    for name in ("w", "Tax", "sigma_s", "r"):
        ours = economy.shocked({name: 0.01})
        theirs = WORKERS.hetinputs(inputs | {name: inputs[name] + 0.01})
        assert all(np.array_equal(ours[key], array) for key, array in theirs.items())


def test_a_dates_draws_are_the_same_in_any_chunk(monkeypatch):
    expected = np.random.default_rng([3, 1, 7]).random((9, 32, 2)) * [1, 40]
    for room in (1e6, 0):
        monkeypatch.setattr(panel, "_DRAWS_BYTES", room)
        for first, end in [(0, 9), (4, 6), (4, 6), (8, 9)]:
            assert np.array_equal(panel.draws(3, 7, 32, first, end, 40), expected[first:end])
    assert not panel._cached_draws


def test_progress_covers_every_kind_of_work(capsys, monkeypatch):
    monkeypatch.setattr(displays.LogLines, "interval", lambda *_: 0)
    block = wrap(SAVERS, agents=16, progress=True)
    ss = block.steady_state(INPUTS)
    block.jacobian(ss, ["w"], T=2)
    block.impulse_nonlinear(ss, SHOCKS)
    rlnumba.compare(block, lambda: block.steady_state(INPUTS)["A"])
    output = capsys.readouterr().err
    labels = ["steady state, burn-in 0/3", "Jacobian 0/1, short run in w", "path"]
    labels += ["compare, standard error 0/16", "compare, learner 7/8, steady state"]
    assert [label for label in labels if label not in output] == []
