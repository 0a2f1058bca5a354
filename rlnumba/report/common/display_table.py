"""A table of formatted cells, as plain text or LaTeX, and the formats of its numbers."""

import math
import re
import textwrap
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .latex import escape

_LONGEST_UNWRAPPED = 24  # In LaTeX, a column of words wraps if a cell is longer than this.


@dataclass(frozen=True, eq=False)
class DisplayTable:
    """A table ready to print: a title, a note below it, column titles, and rows of text."""

    title: str
    note: str
    header: list[str]
    rows: list[list[str]]
    data: pd.DataFrame  # the unrounded numbers, for the CSV

    @property
    def prose(self) -> list[bool]:
        """For each column, whether it holds words, which are aligned left, rather than numbers.

        The first column, of row labels, always does. Another does if any cell below its title
        starts with a letter, other than the "no obs." that stands for a missing number.
        """
        columns = zip(self.header, *self.rows, strict=True)
        return [
            i == 0 or any(re.match(r"(?!no obs)[A-Za-z]", cell) for cell in cells[1:])
            for i, cells in enumerate(columns)
        ]

    def text(self) -> str:
        """Return the table for a terminal: its title, header, a rule, the rows and the note.

        Each column is as wide as its longest cell, with two spaces between columns. Those that
        `prose` marks as words are aligned left, and numbers right. The rule and the note's lines
        are at most 100 characters long.
        """
        lines = [self.header, *self.rows]
        widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
        pads = [str.ljust if prose else str.rjust for prose in self.prose]
        body = [
            "  ".join(
                pad(cell, width) for pad, cell, width in zip(pads, line, widths, strict=True)
            ).rstrip()
            for line in lines
        ]
        body.insert(1, "-" * min(max(map(len, body)), 100))
        return "\n".join([self.title, *body, *textwrap.wrap(self.note, 100), ""])

    def latex(self) -> str:
        """Return the table as a LaTeX ``table``, which needs the packages booktabs and graphicx.

        Columns of numbers are aligned right. Those that `prose` marks as words are aligned left,
        and wrap at 5.5 cm if a cell is longer than `_LONGEST_UNWRAPPED` characters. The table is
        shrunk if it is wider than the line. `escape` makes all text safe, and the note goes below.
        """
        longest = [max(map(len, cells)) for cells in zip(self.header, *self.rows, strict=True)]
        columns = "".join(
            ("p{5.5cm}" if length > _LONGEST_UNWRAPPED else "l") if prose else "r"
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


def rounded(value: Any, digits: int = 3, missing: str = "–") -> str:
    """Return `value` as text like "1,234.500", with `digits` decimals, or `missing` if NaN."""
    if value is None or math.isnan(value):
        return missing
    # Adding 0.0 turns -0.0 into 0.0.
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def interval(low: float, high: float, digits: int = 3) -> str:
    """Return "[low, high]" with `digits` decimals, or a dash if the interval is missing."""
    return "–" if math.isnan(low) else f"[{rounded(low, digits)}, {rounded(high, digits)}]"


def plus_minus(value: float, margin: float) -> str:
    """Return "value ± margin" with three decimals, or the value alone if the margin is NaN."""
    return rounded(value) + ("" if math.isnan(margin) else f" ± {rounded(margin)}")
