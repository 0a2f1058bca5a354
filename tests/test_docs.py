"""The manual's examples run, and its lists are complete."""

import inspect
import json
import re
import runpy
import shlex

import matplotlib
import numpy as np
import plain
import pytest
from helpers import ROOT
from PIL import Image

import rlnumba
from rlnumba import kernels
from rlnumba.bridges import options
from rlnumba.model.config import flatten
from rlnumba_cli import main

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"(?<!not run -->\n)```{language}\n(.*?)```", text(page), re.DOTALL)


@pytest.fixture
def example(tmp_path, monkeypatch):
    def run(page, number):
        monkeypatch.chdir(tmp_path)
        (tmp_path / "example.py").write_text(blocks(page, "python")[number], encoding="utf-8")
        return runpy.run_path(str(tmp_path / "example.py"))

    return run


def test_no_example_is_left_out():
    counts = {page.name: len(blocks(page, "python")) for page in PAGES}
    assert {page: n for page, n in counts.items() if n} == {
        "anchored.md": 1,
        "embedding.md": 5,
        "households.md": 1,
        "panels.md": 1,
        "tutorial.md": 5,
    }


def test_kernels_in_a_users_parallel_loop(example):
    names = example("embedding.md", 2)
    twin = plain.Learner(rlnumba.pretrain(), rlnumba.Config())
    assert np.array_equal(names["assets"][-1, 1:], twin.life(1.0, names["income"][-1])[:, 1])


def test_a_users_own_target(example):
    names = example("embedding.md", 3)
    config, states = names["config"], names["states"][-1]
    network, grid = rlnumba.pretrain(config), plain.anchored_grid(config, 4)
    twin = plain.Anchored(
        network, config, grid, network.expected_value(state=[[0], [1]], savings=grid)
    )
    usual = twin.best

    def with_job(state, cash):
        (saved, value), (more, paid) = usual(state, cash), usual(state, cash + 0.3)
        return (more, paid - 0.4) if paid - 0.4 > value else (saved, value)

    twin.best = with_job
    np.testing.assert_allclose(
        names["assets"][-1, 1:7], twin.life(1.0, states[:7])[:, 1], atol=1e-4
    )


def test_a_life_cycle_anchor_and_benefit_states(example, tmp_path):
    names = example("anchored.md", 0)
    newborn = rlnumba.Population(names["network"], [0], 0, names["config"])
    np.testing.assert_allclose(newborn.policy(names["grid"], wage=0.8)[0], names["c"][0], rtol=1e-3)
    (tmp_path / "c.toml").write_text(blocks("anchored.md", "toml")[0])
    config = rlnumba.load_config(tmp_path / "c.toml", preset="anchored")
    assert set(rlnumba.simulate(config)["state"]) == {0, 1, 2, 3}


@pytest.mark.filterwarnings("error::rlnumba.RlnumbaWarning")
def test_a_population_on_another_solvers_value(example):
    names = example("embedding.md", 1)
    people = rlnumba.Population.load("people.npz")
    assert people.assets.min() < 0 and people.age.min() < people.age.max() == 40
    newborn = rlnumba.Population(names["network"], [0], 0, people.config, beta=0.96)
    assert (
        np.abs(newborn.policy(names["grid"], 0.01)[0] - names["c"])[:, names["grid"] < 8].mean()
        < 0.05
    )


def test_the_fiscal_multiplier(example):
    names = example("embedding.md", 4)
    spent = names["households"]["C"]["w"][0, 0] / names["labour"]
    np.testing.assert_allclose(names["balanced"], names["spending"], atol=1e-9)
    assert names["deficit"][0] == pytest.approx(1 / (1 - spent))


def worked(name, sizes):
    """Run a worked example with its line of sizes replaced."""
    source, count = re.subn(
        r"(?m)^([A-Z, ]*AGENTS) = .*", rf"\1 = {sizes}", text(f"examples/{name}.py")
    )
    assert count == 1 and source.startswith("# %%")
    return source.replace("plt.show()", "plt.close(figure)")


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("krusell_smith", "4, 40, 20, 256"),
        ("one_asset_hank", "4, 40, 20, 256"),
        ("two_asset_hank", "10, 16, 14, 32"),
        ("hark_life_cycle", "500"),
    ],
)
@pytest.mark.filterwarnings("ignore::rlnumba.RlnumbaWarning")
def test_worked_examples_end_in_learners_against_rational_households(
    name, sizes, tmp_path, monkeypatch
):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(options, "LEARNERS", {"preset": options.LEARNERS["preset"]})
    (tmp_path / "example.py").write_text(worked(name, sizes), encoding="utf-8")
    names = runpy.run_path(str(tmp_path / "example.py"))
    lines = names["figure"].axes[0].get_lines()
    learners, rational = (np.asarray(line.get_ydata()) for line in (lines[0], lines[-1]))
    assert lines[-1].get_label() == "Rational" and np.corrcoef(learners, rational)[0, 1] > 0.8
    assert not np.allclose(learners, rational)


def test_the_drop_in_household(example):
    names = example("embedding.md", 0)
    assert abs(names["ss"]["asset_mkt"]) < 1e-8 and 0 < names["error"][5] < names["capital"][5] / 5


def test_a_rule_of_thumb_spends_the_mean_of_the_two_mpcs(example):
    share = example("households.md", 0)["fit"]["estimate"][0]
    assert share * 1.00985 == pytest.approx((0.53 + 0.29) / 2, rel=1e-3)


def test_every_public_name_has_its_arguments_and_an_example():
    assert all(f"`{name}`" in text("python.md") for name in rlnumba.__all__)
    for module in (rlnumba, kernels, kernels.anchored):
        for own in filter(callable, (getattr(module, name) for name in module.__all__)):
            page = inspect.getdoc(own)
            assert "Examples\n--------\n>>> " in page, own
            if not inspect.isclass(own):
                listed = " ".join(re.findall(r"(?m)^\w[\w, ]*", page.partition("Parameters")[2]))
                named = {*re.findall(r"\w+", listed), "config", "seed", "threads", "progress"}
                assert set(inspect.signature(own).parameters) <= named, own


def test_every_figure_is_of_the_code_as_it_stands():
    script = runpy.run_path(str(ROOT / "docs/figures.py"))
    sources = script["sources"]()
    assert {path.stem for path in ROOT.glob("docs/figures/*")} == set(sources)
    for name, source in sources.items():
        with Image.open(ROOT / f"docs/figures/{name}.png") as image:
            assert image.info["Source"] == script["stamp"](source), f"python docs/figures.py {name}"


def test_the_tutorial_shows_what_it_says():
    matplotlib.use("agg")
    names = {}
    exec("\n".join(blocks("tutorial.md", "python")).replace("plt.show()", "plt.close()"), names)
    for number in (names["consumption"][0], names["savings"][0], -names["surprise"][0]):
        assert f"{number:.2f}" in text("tutorial.md")
    learner, frozen = names["policy"]
    assert (names["change"] < 0).all() and (learner < frozen).all()
    assert (np.diff(names["mpcs"].mean(axis=1)[1:]) > 0).all()


def test_a_users_regression(example):
    fit = example("panels.md", 0)["fit"]
    assert fit.nobs == 500 * 40 and fit.df_resid == 500 * 40 - 500 - 39 - 4


def test_commands_are_listed_and_examples_parse():
    assert all(f"`{name}`" in text("commands.md") for name in main.commands)
    for page in PAGES:
        for line in re.findall(r"\brlnumba (.*)", "".join(blocks(page, "sh"))):
            name, *args = shlex.split(line, comments=True)
            options = main.commands[name].make_context(name, args).params
            rlnumba.load_config(None, options["assignments"])


def test_every_setting_is_listed_with_its_default(tmp_path):
    listed = dict(re.findall(r"^\| `(\w+\.\w+)` \| (.*?) \|", text("settings.md"), re.MULTILINE))
    defaults = flatten(rlnumba.Config().to_dict())
    assert set(listed) == set(defaults)
    assert all(listed[k] == json.dumps(v) for k, v in defaults.items() if v is not None)
    (tmp_path / "c.toml").write_text(blocks("settings.md", "toml")[0])
    assert rlnumba.load_config(tmp_path / "c.toml").grid.min_assets == -0.5


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", text(path).lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]
