"""Write an experiment's result tables as CSV files, LaTeX tables, figures and an HTML page."""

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
from .common.display_table import DisplayTable
from .common.exhibit import Exhibit
from .common.style import RC
from .topics import claims, evidence

# These go beside run.json, and the other results into data/.
TOP_LEVEL = ("comparison", "path", "jacobian", "baseline", "sweep", "estimates", "evidence")


def _figure_files(exhibit: Exhibit, inputs: list[pd.DataFrame]) -> dict[str, bytes]:
    """Draw a figure from its input tables, and return the bytes of its "png" and "pdf" files.

    It is drawn with Matplotlib's defaults and our `RC`, whatever the user's style. The software's
    version and the date are left out of the files, so that the same results give the same bytes.
    """
    files = {}
    with matplotlib.style.context(["default", RC]):
        drawing = exhibit.make(*inputs)
        for suffix, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
            buffer = io.BytesIO()
            drawing.savefig(buffer, format=suffix, metadata=metadata)
            files[suffix] = buffer.getvalue()
            drawing.set_layout_engine("none")  # Laying it out is slow, and once is enough.
    return files


def write_exhibits(
    results: Mapping[str, pd.DataFrame], folder: Path, page: bool = False
) -> dict[str, DisplayTable]:
    """Write `results`, and every table and figure that they allow, into `folder`.

    Each result goes to ``data/<name>.csv``, or into `folder` itself if it is in `TOP_LEVEL`.
    `SECTIONS` lists the exhibits. One is made if `results` has all the names in its `needs`, by
    passing those tables to its `make`. An exhibit with a caption is a figure, and goes to
    ``figures/`` as PNG and PDF. The others are tables, and go to ``tables/`` as unrounded CSV and
    as LaTeX. If `page`, they also go into ``report.html``, by section, with the images embedded.

    Return the formatted tables by name, for a command to print.
    """
    for name, table in results.items():
        write_csv(folder / ("" if name in TOP_LEVEL else "data") / f"{name}.csv", table)
    available = [
        (section, exhibit, [results[name] for name in exhibit.needs.split()])
        for section in SECTIONS
        for exhibit in section.exhibits
        if set(exhibit.needs.split()) <= set(results)
    ]
    to_draw = [(exhibit, inputs) for _, exhibit, inputs in available if exhibit.caption]
    # `track` yields its items and shows progress. Each figure becomes {suffix: its file's bytes}.
    figures = {item.name: _figure_files(item, inputs) for item, inputs in track(to_draw, "Figures")}
    tables: dict[str, DisplayTable] = {}
    sections: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for section, exhibit, inputs in available:
        item: dict[str, Any] = {"caption": exhibit.caption, "paper": exhibit.paper}
        if exhibit.caption:
            for suffix, content in figures[exhibit.name].items():
                # The temporary file takes the figure's name only once it is complete.
                with replacing(folder / "figures" / f"{exhibit.name}.{suffix}") as temporary:
                    temporary.write_bytes(content)
            item["png"] = base64.b64encode(figures[exhibit.name]["png"]).decode()
        else:
            formatted = exhibit.make(*inputs)
            item["table"] = tables[exhibit.name] = formatted
            write_csv(folder / "tables" / f"{exhibit.name}.csv", formatted.data)
            write_text(folder / "tables" / f"{exhibit.name}.tex", formatted.latex())
        sections.setdefault((section.title, section.text), []).append(item)
    if page:
        source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
        html = template.render(sections=sections, version=__version__, **_page_context(results))
        write_text(folder / "report.html", html)
    return tables


@scoped
def figure(results: Mapping[str, pd.DataFrame] | pd.DataFrame, name: str | None = None) -> Figure:
    """Draw one of the report's figures from what an experiment returned, without writing a file.

    Parameters
    ----------
    results
        A dict of DataFrames, or a sweep's table.
    name
        The figure's name, which is that of its file in ``figures/``. It can be left out if the
        results hold the tables for only one figure.

    Returns
    -------
    Figure
        A Matplotlib figure, which a notebook displays.

    Examples
    --------
    >>> figure = rlnumba.figure(rlnumba.jacobian(agent="rational", horizon=8, agents=500))
    """
    # A sweep returns a single table, which its column of seeds identifies.
    tables = (
        {"sweep": results} if isinstance(results, pd.DataFrame) and "seed" in results else results
    )
    known = set(tables) if isinstance(tables, Mapping) else set()
    # The exhibits with a caption are figures. Each names the tables that it is drawn from.
    available = {
        exhibit.name: exhibit
        for section in SECTIONS
        for exhibit in section.exhibits
        if exhibit.caption and set(exhibit.needs.split()) <= known
    }
    if not available:
        raise InputError("these results have no figure; pass what an experiment returned")
    if name is None and len(available) > 1:
        raise InputError(f"name one of these results' figures: {', '.join(available)}")
    if name is not None and name not in available:
        raise unknown("figure", name, available)
    exhibit = available[name or next(iter(available))]
    with matplotlib.style.context(["default", RC]):
        return exhibit.make(*(tables[needed] for needed in exhibit.needs.split()))


def _page_context(results: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """Return the variables with which the template ``page.html`` writes the report's opening.

    For the results of `evidence` they are the title's `subject` and the sentences of the `verdict`.
    For those of `replicate` they are the verdict, the numbers of replications and networks, every
    setting's value, the settings that differ from their defaults, and whether learners are
    anchored, which means that their network is added to the rational expected value. The table
    "parameters" lists only the settings that the run's learners use, so it has ``anchor.enabled``
    only if they are. Other results get an empty dict, and so no opening.
    """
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
        The dict of DataFrames that an experiment returned.
    folder
        The folder for the files. If writing fails, what it held before is untouched.

    Returns
    -------
    Path
        The path of the page, ``report.html``.

    Examples
    --------
    >>> rlnumba.write_report(rlnumba.shocks(), "shocks").name
    'report.html'
    """
    with staging(folder) as stage:
        write_exhibits(results, stage, page=True)
    return Path(folder, "report.html")
