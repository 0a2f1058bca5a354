"""A table ready to show, as text or LaTeX."""

import math
import re
import textwrap
import unicodedata
from dataclasses import dataclass
from typing import Any

import pandas as pd

_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # After \\ these would be read as arguments.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
    "−": "$-$",
    "–": "--",
    "±": r"$\pm$",
    "×": r"$\times$",
    "²": "$^2$",
    "√": r"$\surd$",
    "†": r"\dag{}",
    "β": r"$\beta$",
    "λ": r"$\lambda$",
}
_WORDY = 24  # A column with longer cells than this is prose, and wraps.


@dataclass(frozen=True, eq=False)
class Sheet:
    title: str
    note: str
    header: list[str]
    rows: list[list[str]]
    data: pd.DataFrame  # the unrounded numbers, for the CSV

    @property
    def prose(self) -> list[bool]:
        """Which columns hold words rather than numbers."""
        columns = zip(self.header, *self.rows, strict=True)
        return [
            i == 0 or any(re.match(r"(?!no obs)[A-Za-z]", c) for c in cells[1:])
            for i, cells in enumerate(columns)
        ]

    def text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
        pads = [str.ljust if prose else str.rjust for prose in self.prose]
        body = [
            "  ".join(
                pad(cell, n) for pad, cell, n in zip(pads, line, widths, strict=True)
            ).rstrip()
            for line in lines
        ]
        body.insert(1, "-" * min(max(map(len, body)), 100))
        return "\n".join([self.title, *body, *textwrap.wrap(self.note, 100), ""])

    def latex(self) -> str:
        """A ``table`` that needs the packages booktabs and graphicx, and shrinks to the line."""
        longest = [max(map(len, cells)) for cells in zip(self.header, *self.rows, strict=True)]
        columns = "".join(
            ("p{5.5cm}" if length > _WORDY else "l") if prose else "r"
            for prose, length in zip(self.prose, longest, strict=True)
        )
        head, *body = (" & ".join(map(escape, row)) + r" \\" for row in (self.header, *self.rows))
        return "\n".join(
            [
                r"% Needs \usepackage{booktabs,graphicx}",
                r"\begin{table}[htbp]\centering\small",
                rf"\caption{{{escape(self.title)}}}",
                r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
                rf"\begin{{tabular}}{{{columns}}}",
                *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
                r"\end{tabular}}",
                rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {escape(self.note)}}}",
                "\\end{table}\n",
            ]
        )


def escape(text: str) -> str:
    """`text` as LaTeX that prints it. A character that pdfLaTeX may lack appears by its name."""
    text = re.sub(r"(?<![\w])-(?=\d)", "−", text)
    return "".join(
        _LATEX.get(c) or (c if " " <= c < "\u0100" else f"({unicodedata.name(c, '?').lower()})")
        for c in text
    )


def fixed(value: Any, digits: int = 3, missing: str = "–") -> str:
    if value is None or math.isnan(value):
        return missing
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def interval(low: float, high: float, digits: int = 3) -> str:
    return "–" if math.isnan(low) else f"[{fixed(low, digits)}, {fixed(high, digits)}]"


def plus_minus(value: float, margin: float) -> str:
    return fixed(value) + ("" if math.isnan(margin) else f" ± {fixed(margin)}")
