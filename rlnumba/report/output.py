"""From result tables to files."""

import base64
import io
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from ..files.storing.atomic import PathLike, replacing, staging, write_text
from ..files.storing.export import write_csv
from ..model.errors import InputError, unknown
from ..progress.tasks import track
from ..runtime.scope import scoped
from ..version import __version__
from .catalogue import SECTIONS
from .common.exhibit import Exhibit
from .common.sheet import Sheet
from .common.style import RC
from .topics import claims, evidence

# These go beside run.json, and the other results into data/.
TOP_LEVEL = ("comparison", "path", "jacobian", "baseline", "sweep", "estimates", "evidence")


def _figure_files(exhibit: Exhibit, inputs: list[pd.DataFrame]) -> dict[str, bytes]:
    """Draw an exhibit from its input tables, and return the bytes of its "png" and "pdf" files."""
    files = {}
    with matplotlib.style.context(["default", RC]):
        drawn = exhibit.make(*inputs)
        for suffix, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
            drawn.savefig(buffer := io.BytesIO(), format=suffix, metadata=metadata)
            files[suffix] = buffer.getvalue()
            drawn.set_layout_engine("none")  # Laying it out is slow, and once is enough.
    return files


def write_exhibits(
    results: Mapping[str, pd.DataFrame], folder: Path, page: bool = False
) -> dict[str, Sheet]:
    """Write every exhibit that `results` allow, and return the tables by name."""
    for name, table in results.items():
        write_csv(folder / ("" if name in TOP_LEVEL else "data") / f"{name}.csv", table)
    possible = [
        (section, exhibit, [results[name] for name in exhibit.needs.split()])
        for section in SECTIONS
        for exhibit in section.exhibits
        if set(exhibit.needs.split()) <= set(results)
    ]
    to_draw = [(exhibit, inputs) for _, exhibit, inputs in possible if exhibit.caption]
    figures = {item.name: _figure_files(item, inputs) for item, inputs in track(to_draw, "Figures")}
    sheets: dict[str, Sheet] = {}
    sections: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for section, exhibit, inputs in possible:
        item: dict[str, Any] = {"caption": exhibit.caption, "paper": exhibit.paper}
        if exhibit.caption:
            for kind, content in figures[exhibit.name].items():
                with replacing(folder / "figures" / f"{exhibit.name}.{kind}") as temporary:
                    temporary.write_bytes(content)
            item["png"] = base64.b64encode(figures[exhibit.name]["png"]).decode()
        else:
            item["sheet"] = sheet = sheets[exhibit.name] = exhibit.make(*inputs)
            write_csv(folder / "tables" / f"{exhibit.name}.csv", sheet.data)
            write_text(folder / "tables" / f"{exhibit.name}.tex", sheet.latex())
        sections.setdefault((section.title, section.text), []).append(item)
    if page:
        source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
        html = template.render(sections=sections, version=__version__, **_scope(results))
        write_text(folder / "report.html", html)
    return sheets


@scoped
def figure(results: Mapping[str, pd.DataFrame] | pd.DataFrame, name: str | None = None) -> Figure:
    """One of our figures, from what an experiment returned. Nothing is written.

    Parameters
    ----------
    results
        A dict of DataFrames, or a sweep's table.
    name
        That of its file in ``figures/``. It can be left out if the results allow only one.

    Returns
    -------
    Figure
        A Matplotlib figure, which a notebook displays.

    Examples
    --------
    >>> figure = rlnumba.figure(rlnumba.jacobian(agent="rational", horizon=8, agents=500))
    """
    tables = (
        {"sweep": results} if isinstance(results, pd.DataFrame) and "seed" in results else results
    )
    known = set(tables) if isinstance(tables, Mapping) else set()
    possible = {
        exhibit.name: exhibit
        for section in SECTIONS
        for exhibit in section.exhibits
        if exhibit.caption and set(exhibit.needs.split()) <= known
    }
    if not possible:
        raise InputError("these results have no figure; pass what an experiment returned")
    if name is None and len(possible) > 1:
        raise InputError(f"name one of these results' figures: {', '.join(possible)}")
    if name is not None and name not in possible:
        raise unknown("figure", name, possible)
    exhibit = possible[name or next(iter(possible))]
    with matplotlib.style.context(["default", RC]):
        return exhibit.make(*(tables[needed] for needed in exhibit.needs.split()))


def _scope(results: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    if {"evidence", "distances", "frontier", "models"} <= set(results):
        return {"subject": "against the evidence", "verdict": evidence.opening(results)}
    if not {"replications", "parameters"} <= set(results):
        return {}
    draws, settings = results["replications"], results["parameters"].set_index("setting")
    return {
        "replications": draws["replication"].nunique(),
        "networks": draws["network"].nunique(),
        "verdict": claims.opening(results),
        "anchored": "anchor.enabled" in settings.index,
        "settings": settings["value"].to_dict(),
        "changed": settings.index[settings["value"] != settings["default"]].tolist(),
    }


@scoped
def write_report(results: Mapping[str, pd.DataFrame], folder: PathLike) -> Path:
    """Write the tables that any experiment returns as CSV, LaTeX, figures and one HTML page.

    Parameters
    ----------
    results
        A dict of DataFrames.
    folder
        Where they go. If writing fails, what it held before is untouched.

    Returns
    -------
    Path
        The page.

    Examples
    --------
    >>> rlnumba.write_report(rlnumba.shocks(), "shocks").name
    'report.html'
    """
    with staging(folder) as stage:
        write_exhibits(results, stage, page=True)
    return Path(folder, "report.html")
