"""Converting a config to another length of period."""

import dataclasses
import json
import pickle

import numpy as np
import pytest

import rlnumba
from rlnumba import Config, InputError
from rlnumba.agents.kinds.rivals import type_betas
from rlnumba.model.config import DEFAULTS, flatten
from rlnumba.model.presets import PRESETS

MONTHLY = Config.preset("paper", periods_per_year=12)


def assert_same_settings(first, second):
    first, second = flatten(first.to_dict()), flatten(second.to_dict())
    assert first.keys() == second.keys()
    for name, value in first.items():
        if isinstance(value, float | tuple):
            np.testing.assert_allclose(second[name], value, rtol=1e-9, atol=1e-12, err_msg=name)
        else:
            assert second[name] == value, name


def test_quarters_are_as_they_were():
    assert Config.preset("paper") == Config.preset("paper", 4.0) == Config()
    assert Config().periods_per_year == 4 and "time" not in Config().to_dict()


@pytest.mark.parametrize("per_year", [1, 2, 12, 52])
def test_a_year_has_the_same_prices_risk_and_dollars(per_year):
    def annual(config):
        n, dollars = config.periods_per_year, config.assets.unit
        return [
            config.household.beta**n,
            config.household.gross_rate**n,
            (1 - config.firm.depreciation) ** n,
            *np.linalg.matrix_power(config.income.transition, n).ravel(),
            config.income.mean() * n * dollars,
            config.experiment.transfer * dollars,
            config.grid.min_assets * dollars,
            config.grid.max_assets * dollars,
            config.rational.max_assets * dollars,
            *config.assets.quantile(np.array([0.1, 0.5, 0.99])) * dollars,
        ]

    quarterly = Config().replace({"grid.min_assets": -0.5, "rational.max_assets": 9})
    converted = quarterly.with_period(per_year)
    np.testing.assert_allclose(annual(converted), annual(quarterly), rtol=1e-10)
    assert 12.5 <= converted.experiment.periods / per_year <= 13
    np.testing.assert_allclose(  # The spread is converted only to first order.
        type_betas(converted) ** per_year, type_betas(quarterly) ** 4, atol=0.015
    )


@pytest.mark.parametrize("changes", [{}, {"household.beta": 0.985}])
def test_rational_assets_in_years_of_income_nearly_agree(changes):
    config = Config().replace(changes)
    years = {n: rlnumba.solve(config.with_period(n)).mean_assets / n for n in (1, 4, 12)}
    assert years[12] == pytest.approx(years[4], rel=0.01)
    assert years[1] == pytest.approx(years[4], rel=0.11)


@pytest.mark.parametrize("name", PRESETS)
def test_converting_twice_is_converting_once(name):
    monthly = Config.preset(name, 12)
    assert_same_settings(monthly.with_period(4), Config.preset(name))
    assert_same_settings(monthly.with_period(1), Config.preset(name, 1))


@pytest.mark.parametrize(
    "root",
    [
        [[0.2, 0.8], [0.9, 0.1]],  # a negative eigenvalue
        [[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]],  # too few eigenvectors
        [[0.8, 0.2, 0], [0, 0.8, 0.2], [0.2, 0, 0.8]],  # complex eigenvalues
        [[0.3, 0.7], [0.3, 0.7]],  # singular
        [[0.9, 0.1, 0], [0.3, 0.7, 0], [0, 0, 1]],  # permanent types
    ],
)
def test_a_monthly_chain_is_recovered_from_its_cube(root):
    config = Config().with_income((np.arange(len(root)) + 1, np.linalg.matrix_power(root, 3)))
    np.testing.assert_allclose(config.with_period(12).income.transition, root, atol=1e-9)


def test_a_chain_without_a_root_is_refused():
    chain = [[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0.2, 0.8]]
    config = Config().with_income(([0.5, 1, 1.5], chain))
    with pytest.raises(InputError, match=r"periods_per_year = 12.*income.transition has no root"):
        config.with_period(12)
    assert config.with_period(1).periods_per_year == 1


@pytest.mark.parametrize("bad", [0, -1, float("nan"), "12", None, True, 1e9])
def test_a_bad_period_is_named(bad):
    with pytest.raises(InputError, match="periods_per_year"):
        Config.preset("anchored", bad)


def test_the_period_cannot_be_set_alone():
    for config, per_year in ((Config(), 12), (MONTHLY, 4)):
        with pytest.raises(InputError, match="would convert no other setting"):
            config.replace({"time.periods_per_year": per_year})
    with pytest.raises(InputError, match="with_period"):
        dataclasses.replace(Config(), time=12)
    changed = MONTHLY.replace({"household.beta": 0.98})
    assert (changed.household.beta, changed.periods_per_year) == (0.98, 12)


def test_a_whole_record_carries_its_period():
    assert Config().replace(json.loads(json.dumps(MONTHLY.to_dict()))) == MONTHLY
    assert MONTHLY.replace(DEFAULTS) == Config()
    assert pickle.loads(pickle.dumps(MONTHLY)) == MONTHLY
    assert repr(MONTHLY) == "Config(time.periods_per_year=12)"
