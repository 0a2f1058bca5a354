import re

import numpy as np
import pandas as pd
import pytest
import quantecon
from helpers import DATA
from sequence_jacobian import grids

import rlnumba
from rlnumba.model.published import HEADLINE

PAPER = rlnumba.Config()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"learning.rat": 1}, "did you mean 'learning.rate'"),
        ({"beta": 0.9}, "did you mean 'household.beta'"),
        ({"learning": 3}, "unknown setting 'learning'"),
        ({"learning.optimizer": "adan"}, "did you mean 'adam'"),
        ({"household.beta": float("nan")}, "household.beta must be a finite number, not NaN"),
        ({"household.beta": "0,97"}, "must be a number"),
        ({"household.beta": True}, "must be a number"),
        ({"network.hidden": 2.5}, "whole number"),
        ({"network.hidden": 10**6}, "limit of 1,024"),
        ({"grid.choices": 10**400}, "finite"),
        ({"grid.choices": 10**9}, "limit of 10,000,000"),
        ({"income.levels": [1.0] * 501}, "limit is 1 to 500"),
        ({"income.levels": [1, float("nan")]}, "income.levels[1] is NaN"),
        ({"income.levels": [1, 0], "grid.min_assets": -1}, "no feasible consumption in income"),
        ({"income.levels": [0, 0]}, "0 in every state"),
        ({"income": {"levels": [1, 0], "transition": [[0.9, 0.1], [0, 1]]}}, "set income.initial"),
        ({"income.initial": [1]}, "one share for each of the 2 income.levels, not 1"),
        ({"income.initial": [90, 10]}, "income.initial sums to 100, not 1"),
        ({"income.initial": [1.5, -0.5]}, "negative share"),
        ({"grid.min_assets": -50}, "no feasible consumption"),
        ({"grid.max_assets": 0}, "must be above grid.min_assets"),
        ({"income.transition": [[0.9393, 0.392], [0.0607, 0.608]]}, "transposed"),
        ({"income.transition": [[0.5, 0.4], [0.3, 0.7]]}, "row 0 sums to 0.9"),
        ({"income.transition": [[1.1, -0.1], [0.3, 0.7]]}, "negative probability"),
        ({"income.transition": [[1.0], [0.3, 0.7]]}, "rows of equal length"),
        ({"income.levels": [1, 2, 3]}, "must be 3 by 3"),
        ({"income.unemployed": 2}, "from 0 to 1"),
    ],
)
def test_bad_settings_name_their_cause(changes, message):
    with pytest.raises(rlnumba.InputError, match=re.escape(message)):
        PAPER.replace(changes)


def test_the_papers_row_is_renormalised_once_with_a_warning():
    with pytest.warns(rlnumba.RlnumbaWarning, match="0.9997; renormalised"):
        config = PAPER.replace({"income.transition": [[0.939, 0.0607], [0.392, 0.608]]})
    assert config.income.transition[0] == pytest.approx((0.939 / 0.9997, 0.0607 / 0.9997))
    assert PAPER.replace(config.to_dict()) == config


def test_income_chain_closed_forms():
    assert PAPER.income.stationary()[1] == pytest.approx(0.0607 / (0.0607 + 0.392))
    pessimistic = PAPER.income.pessimistic(1.5).transition
    assert pessimistic[1][1] == pytest.approx(0.912 / (0.912 + 0.392))


def test_initial_assets_pass_through_the_scf_medians():
    quantile = PAPER.assets.quantile
    ranks = np.array([0, 0.125, 0.375, 0.5, 0.875])
    assert quantile(ranks) * 9042 == pytest.approx([0, 720, 2220, 4860, 23600])
    assert quantile(np.array([1 - 0.125 * 0.05])) * 9042 == pytest.approx(79000)
    matched = PAPER.replace({"assets.tail": "matched"}).assets
    assert matched.quantile(np.array([0.95])) * 9042 == pytest.approx(79000)


def test_chains_from_other_libraries_come_as_they_are():
    levels, shares, _ = chain = grids.markov_rouwenhorst(0.9, 0.5, 7)
    income = PAPER.with_income(chain).income
    assert income.levels == tuple(levels) and income.stationary() == pytest.approx(shares)
    chain = quantecon.tauchen(5, 0.9, 0.1)
    with pytest.warns(rlnumba.RlnumbaWarning, match="log income"):
        income = PAPER.with_income(chain).income
    assert income.levels == pytest.approx(np.exp(chain.state_values))
    assert income.stationary() == pytest.approx(chain.stationary_distributions[0])
    in_levels = quantecon.MarkovChain([[0.9, 0.1], [0.5, 0.5]], [1.0, 0.3])
    assert PAPER.with_income(in_levels).income.levels == (1.0, 0.3)
    with pytest.raises(rlnumba.InputError, match="state_values"):
        PAPER.with_income(quantecon.MarkovChain([[1.0]]))


def test_published_numbers_match_their_source():
    assert pd.read_csv(DATA / "published.csv", index_col=0)["paper"].to_dict() == HEADLINE
