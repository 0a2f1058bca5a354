import pytest
from economies import ANCHORED, KRUSELL_SMITH
from matplotlib.figure import Figure

import rlnumba


def test_reprs_are_one_short_line(network):
    anchored = rlnumba.pretrain(KRUSELL_SMITH)
    people = rlnumba.Population(anchored, [1.0] * 1200, 0, KRUSELL_SMITH)
    others = (
        KRUSELL_SMITH,
        network,
        anchored,
        rlnumba.solve(),
        rlnumba.allocate(anchored, 2, KRUSELL_SMITH),
    )
    assert all(len(repr(thing)) < 250 and "\n" not in repr(thing) for thing in others)
    assert repr(people) == "Population(1,200 anchored households, period 0)"
    assert repr(rlnumba.Config().replace({"learning.rate": 0.002})) == "Config(learning.rate=0.002)"


def test_a_figure_comes_without_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = rlnumba.mechanism(ANCHORED)
    figure = rlnumba.figure(results, "update_first")
    before = results["mechanism"].query("update == 1")["before"]
    assert isinstance(figure, Figure) and list(figure.axes[0].lines[0].get_ydata()) == list(before)
    assert figure._repr_png_().startswith(b"\x89PNG") and not list(tmp_path.iterdir())
    assert rlnumba.figure(
        rlnumba.sweep({"learning.rate": [0, 0.01]}, ANCHORED, replications=1)
    ).axes
    for arguments, message in [
        ((results,), "name one of .* update_first"),
        ((results, "update_frist"), "did you mean 'update_first'"),
        ((results["updates"],), "no figure"),
    ]:
        with pytest.raises(rlnumba.InputError, match=message):
            rlnumba.figure(*arguments)
