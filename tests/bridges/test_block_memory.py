"""What a block remembers: never a stale answer, whatever changed, and from whichever thread."""

import copy
import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from blocks import INPUTS, SAVERS, near, quiet, wrap
from sequence_jacobian.examples import krusell_smith as ks

import rlnumba

pytestmark = quiet
SMALL = INPUTS | {"nA": 40, "nS": 3}
TAX, CYCLICALITY, CUTOFF = 0.0, 0.0, 1.0
PATH = {"N": 0.02 * 0.7 ** np.arange(5)}


def pay(w, e_grid, N, policy, aid, need):
    rate = policy() if callable(policy) else getattr(policy, "rate", None)
    rate = policy["rates"][600] if rate is None else rate
    y = (1 - rate - TAX) * w * N * e_grid ** (1 + CYCLICALITY * np.log(N)) + aid * need
    return y


def poverty(c):
    shortfall = np.exp(-c / CUTOFF)
    return shortfall


TAXED = ks.hh.add_hetinputs([pay, ks.make_grids]).add_hetoutputs([poverty])


def taxed(policy=None):
    policy = policy or types.SimpleNamespace(rate=0.0)
    return SMALL | {"N": 1.0, "policy": policy, "aid": 0.0, "need": np.zeros(3)}


def answers(block, inputs):
    ss = block.steady_state(inputs)
    J = block.jacobian(ss, ["N"], T=2)["C"]["N"]
    return np.r_[ss["A"], ss["SHORTFALL"], J.ravel(), block.impulse_nonlinear(ss, PATH)["C"]]


@pytest.mark.parametrize(
    "kind",
    ["object", "CYCLICALITY"]
    + [pytest.param(x, marks=pytest.mark.slow) for x in ("dict", "closure", "TAX", "CUTOFF")],
)
def test_a_change_of_any_kind_gives_a_new_blocks_answer(kind, monkeypatch):
    rates, tax = np.zeros(1200), types.SimpleNamespace(rate=0.0)
    inputs = taxed({"dict": {"rates": rates}, "closure": lambda: tax.rate}.get(kind, tax))
    block = wrap(TAXED, agents=16)
    before = answers(block, inputs)
    with monkeypatch.context() as patch:
        if kind.isupper():
            patch.setattr(sys.modules[__name__], kind, 0.05)
        else:
            tax.rate = rates[100:1100] = 0.05
        after = answers(block, inputs)
        assert not np.allclose(after, before, 1e-4)
        assert np.array_equal(after, answers(wrap(TAXED, agents=16), inputs))
    tax.rate = rates[:] = 0.0
    assert np.array_equal(answers(block, inputs), before)


def test_an_input_that_moves_nothing_changes_nothing_until_it_is_shocked():
    block, moved = wrap(TAXED, agents=16), taxed() | {"beta": 0.9502}
    block.steady_state(taxed())
    needy = moved | {"need": np.array([3.0, 1.0, 0.0])}
    first, second = (block.steady_state(inputs) for inputs in (moved, needy))
    assert first["A"] == second["A"]
    before, after = (block.jacobian(ss, ["w", "aid"], T=2)["C"] for ss in (first, second))
    assert np.array_equal(before["w"], after["w"]) and not before["aid"].any()
    rational = TAXED.jacobian(TAXED.steady_state(needy), ["aid"], T=2)["C"]["aid"]
    assert not np.allclose(after["aid"], rational, 1e-3)


@pytest.mark.slow
def test_an_earlier_call_moves_a_jacobian_by_less_than_its_error():
    def mpc(block, inputs):
        return block.jacobian(SAVERS.steady_state(inputs), ["w"], T=2)["C"]["w"][0, 0]

    for earlier in ({"sigma": 0.58}, {"sigma": 0.55}, {"sigma": 0.5}, {"eis": 0.55}):
        gaps = []
        for seed in range(3):
            block, fresh = (wrap(SAVERS, agents=1600, seed=seed) for _ in range(2))
            mpc(block, SMALL | earlier)
            error = block.standard_error(lambda block=block: mpc(block, SMALL))
            gaps.append((mpc(block, SMALL) - mpc(fresh, SMALL)) / error)
        assert abs(np.mean(gaps)) < 1


@pytest.mark.slow
def test_threads_share_a_block():
    def mpc(block, beta):
        return block.jacobian(block.steady_state(SMALL | {"beta": beta}), ["w"], T=2)["C"]["w"]

    betas = np.linspace(0.9, 0.95, 6)
    shared, alone = (wrap(SAVERS, agents=16, reuse=False) for _ in range(2))
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda beta: mpc(shared, beta), betas))
    assert np.array_equal(results[::5], [mpc(alone, beta) for beta in betas[::5]])


@pytest.mark.slow
def test_work_that_compute_sends_elsewhere_is_refused():
    cloudpickle = pytest.importorskip("cloudpickle")
    block, other = (wrap(SAVERS, agents=16) for _ in range(2))

    def assets(household=block):
        return household.steady_state(SMALL)["A"]

    with ThreadPoolExecutor(1) as pool:
        for compute in (
            lambda: assets() + pool.submit(assets).result(),
            lambda: assets() + pool.submit(assets, other).result(),
            lambda: assets() + len(cloudpickle.dumps(block)),
        ):
            for method in (block.standard_error, block.across_learners):
                with pytest.raises(rlnumba.InputError, match="plain loop inside compute"):
                    method(compute)
        with pytest.raises(rlnumba.InputError, match="plain loop inside compute"):
            rlnumba.compare(block, lambda: assets() + pool.submit(assets).result())
        errors = [pool.submit(block.standard_error, assets).result(), block.standard_error(assets)]
    assert errors[0] == errors[1] > 0


def test_another_threads_own_call_leaves_a_standard_error_right():
    block, calls = wrap(SAVERS, agents=16), []

    def compute():
        calls.append(None)
        if len(calls) == 5:
            thread = threading.Thread(target=block.steady_state, args=[SMALL])
            thread.start()
            thread.join()
        return block.steady_state(SMALL)["A"]

    expected = block.steady_state(SMALL).internals["hh"]["se"]["A"]
    assert block.standard_error(compute) == pytest.approx(expected)


def test_copies_and_pickles_give_the_same_answers():
    cloudpickle = pytest.importorskip("cloudpickle")
    block, moved = wrap(SAVERS, agents=16), SMALL | {"beta": 0.9502}
    block.steady_state(SMALL)
    ss = block.steady_state(moved)
    J = block.jacobian(ss, ["w"], T=2)["C"]["w"]
    for other in (copy.deepcopy(block), cloudpickle.loads(cloudpickle.dumps(block))):
        assert other.steady_state(moved)["A"] == ss["A"]
        assert np.array_equal(other.jacobian(ss, ["w"], T=2)["C"]["w"], J)


@pytest.mark.slow
def test_the_rational_column_of_a_comparison_ignores_the_learners_jacobian():
    block = wrap(SAVERS, agents=16)
    ss = block.steady_state(SMALL)
    Js = {"hh": block.jacobian(ss, ["w"], T=3)}
    with pytest.warns(rlnumba.RlnumbaWarning):
        table, _ = rlnumba.compare(block, lambda: block.jacobian(ss, ["w"], ["C"], 3, Js))
    rational = SAVERS.jacobian(SAVERS.steady_state(SMALL), ["w"], T=3)["C"]["w"]
    near(table["rational"].to_numpy(), rational[:, 0], 1e-9)
