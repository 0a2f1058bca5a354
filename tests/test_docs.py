"""The manual's examples run, and its lists are complete."""

import inspect
import json
import re
import runpy
import shlex
import shutil
from email import message_from_string

import matplotlib
import numpy as np
import pandas as pd
import plain
import pytest
from helpers import ROOT, python
from PIL import Image

import rlnumba
from rlnumba import kernels
from rlnumba.bridges import options
from rlnumba.model.config import flatten
from rlnumba.report.topics import evidence
from rlnumba_cli import main

REFERENCE = sorted(ROOT.glob("docs/python/*.md"))
PUBLIC_MODULES = (rlnumba, kernels, kernels.anchored, kernels.plain)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *REFERENCE]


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
        "benefit-designs.md": 1,
        "embedding.md": 5,
        "households.md": 1,
        "kernels.md": 1,
        "panels.md": 1,
        "research.md": 1,
        "tutorial.md": 5,
    }


@pytest.mark.slow
def test_a_sweeps_means_are_written(example, tmp_path):
    table = example("research.md", 0)["table"]
    means = pd.read_csv(tmp_path / "beta/tables/sweep_means.csv")
    assert len(table) == 6 and set(means["household.beta"]) == {0.95, 0.96}


@pytest.mark.slow
def test_kernels_in_a_users_parallel_loop(example):
    names = example("embedding.md", 2)
    twin = plain.Learner(rlnumba.pretrain(), rlnumba.Config())
    assert np.array_equal(names["assets"][-1, 1:], twin.life(1.0, names["income"][-1])[:, 1])


@pytest.mark.slow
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


@pytest.mark.slow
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
        ("by_wealth", "4, 40, 6, 320"),
        ("hark_life_cycle", "500"),
    ],
)
@pytest.mark.filterwarnings("ignore::rlnumba.RlnumbaWarning")
@pytest.mark.slow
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


@pytest.mark.slow
def test_the_drop_in_household(example):
    names = example("embedding.md", 0)
    assert abs(names["ss"]["asset_mkt"]) < 1e-8 and 0 < names["error"][5] < names["capital"][5] / 5


def test_a_rule_of_thumb_spends_the_mean_of_the_two_mpcs(example):
    share = example("households.md", 0)["fit"]["estimate"][0]
    assert share * 1.00985 == pytest.approx((0.53 + 0.29) / 2, rel=1e-3)


def documented(page):
    """The full names of the functions and classes that a page of the reference documents."""
    return re.findall(r"\.\. auto(?:function|class|exception):: ([\w.]+)", text(page))


def test_every_public_name_is_on_exactly_one_page_of_the_reference():
    public = [
        f"{module.__name__}.{name}"
        for module in PUBLIC_MODULES
        for name in module.__all__
        if callable(getattr(module, name))
    ]
    names = [name for page in REFERENCE for name in documented(page)]
    returned = [name for name in names if name.endswith((".LearningBlock", ".HarkLearners"))]
    assert sorted(names) == sorted(public + returned) and len(returned) == 2


def test_the_table_of_topics_says_which_page_has_each_name():
    rows = dict(re.findall(r"(?m)^\| \[.*\]\((python/.*)\) \| (.*) \|", text("python.md")))
    for page in REFERENCE:
        link = f"python/{page.name}"
        top_level = [name.split(".")[1] for name in documented(page) if name.count(".") == 1]
        assert re.findall(r"\w+", rows.get(link, "")) == top_level
        assert f"]({link})" in text("python.md")


def test_every_dollar_opens_or_closes_an_equation():
    """A literal dollar that is not escaped would turn the text after it into mathematics."""
    for page in PAGES:
        prose = re.sub(r"(?s)```.*?```|`.*?`|\\\$|\$\$.*?\$\$", "", text(page))
        assert "$" not in re.sub(r"\$[^\s$](?:[^$\n]*[^\s$])?\$", "", prose), page


def test_every_public_name_has_its_arguments_and_an_example():
    for module in PUBLIC_MODULES:
        for public in filter(callable, (getattr(module, name) for name in module.__all__)):
            page = inspect.getdoc(public)
            assert "Examples\n--------\n>>> " in page, public
            if not inspect.isclass(public):
                listed = " ".join(re.findall(r"(?m)^\w[\w, ]*", page.partition("Parameters")[2]))
                named = {*re.findall(r"\w+", listed), "config", "seed", "threads", "progress"}
                assert set(inspect.signature(public).parameters) <= named, public


def test_every_figure_is_of_the_code_as_it_stands():
    script = runpy.run_path(str(ROOT / "docs/figures.py"))
    sources = script["sources"]()
    assert {path.stem for path in ROOT.glob("docs/figures/*")} == set(sources)
    for name, source in sources.items():
        with Image.open(ROOT / f"docs/figures/{name}.png") as image:
            assert image.info["Source"] == script["stamp"](source), f"python docs/figures.py {name}"


@pytest.mark.slow
def test_the_tutorial_shows_what_it_says():
    matplotlib.use("agg")
    names = {}
    exec("\n".join(blocks("tutorial.md", "python")).replace("plt.show()", "plt.close()"), names)
    for number in (names["consumption"][0], names["savings"][0], -names["td_error"][0]):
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


def commits(source):
    """Words of 7 to 40 hexadecimal digits, with both a letter and a numeral."""
    return set(re.findall(r"\b(?=[0-9]*[a-f])(?=[a-f]*[0-9])[0-9a-f]{7,40}\b", source))


def test_only_the_page_on_upgrading_names_a_commit():
    named = {path.name: commits(text(path)) for path in [*PAGES, *ROOT.glob("docs/examples/*.py")]}
    assert {name: hashes for name, hashes in named.items() if hashes} == {
        "upgrading.md": {"7f85bd7", "0c4e114"}  # Both call themselves 0.2.0.
    }


def test_the_citation_and_the_manual_have_the_packages_version():
    version = rlnumba.__version__
    assert re.findall(r"(?m)^version: (.*)", text(ROOT / "CITATION.cff")) == [version]
    assert re.findall(r"This is version (\d+\.\d+\.\d+)", text(ROOT / "README.md")) == [version]
    assert text("upgrading.md").startswith(f"# Upgrading to {version}\n")


@pytest.mark.slow
def test_the_line_that_identifies_a_release_prints_what_the_page_says(tmp_path):
    _, *arguments = shlex.split(blocks("upgrading.md", "sh")[0])
    printed = python(*arguments, cwd=tmp_path).strip()
    assert f"| {rlnumba.__version__} | `{printed}` |" in text("upgrading.md")


@pytest.mark.parametrize(
    ("readme", "described"),
    [
        ("See **[the\nguide](docs/a.md#part)**.", "See **the\nguide (`docs/a.md`)**."),
        ("[LICENSE](LICENSE), [below](#limits)", "`LICENSE`, below"),
        ("![A curve](docs/a.png)", "Figure, in `docs/a.png`: A curve."),
        ("[`f`](docs/a.md) [paper](https://a.org)", "`f` (`docs/a.md`) [paper](https://a.org)"),
        ("`f[0](x)`\n```python\nf[0](x)\n```", "`f[0](x)`\n```python\nf[0](x)\n```"),
    ],
)
def test_relative_links_become_paths_in_the_description(readme, described):
    description = runpy.run_path(str(ROOT / "setup.py"))["description"]
    assert description(readme).startswith(described + "\n")


def test_the_built_description_links_to_no_file_and_the_sdist_has_those_it_names(tmp_path):
    for name in ("rlnumba", "cli", "docs"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=lambda *_: ["__pycache__"])
    for name in ("setup.py", "setup.cfg", "MANIFEST.in", "README.md", "CITATION.cff"):
        shutil.copy(ROOT / name, tmp_path)
    python("setup.py", "egg_info", cwd=tmp_path)
    built = message_from_string(text(tmp_path / "rlnumba.egg-info/PKG-INFO")).get_payload()
    targets = re.findall(r"\]\(([^)#]*)", text(ROOT / "README.md"))
    files = {target for target in targets if not target.startswith("https://")}
    assert re.findall(r"\]\(([^)#]*)", built) == [t for t in targets if t not in files]
    assert files and all(f"`{name}`" in built for name in files)
    assert files <= set(text(tmp_path / "rlnumba.egg-info/SOURCES.txt").split())


@pytest.mark.parametrize(
    ("scar", "named"), [(-0.069, "Constant gain (-0.069)"), (-0.05, "no model that was run")]
)
def test_the_verdict_on_the_evidence_sets_a_models_scar_beside_the_studys(scar, named):
    facts = {"statistic": ["mpc_low_q0", "mpc_high_q0", "scarring_psid"], "high": -0.01}
    tables = {
        "evidence": facts | {"estimate": [0.48, 0.35, scar]},
        "distances": {"family": [next(iter(evidence.FAMILIES))], "distance": 0.1},
        "models": {"label": ["Constant gain"], "best_fit_only": ""},
    }
    results = {name: pd.DataFrame(t).assign(agent="constant-gain") for name, t in tables.items()}
    assert evidence.opening(results)[-1].endswith(f"interval of the study's -0.280: {named}.")
