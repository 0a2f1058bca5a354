"""Reading one number from text. For whole columns of a table, see `files.parsing.numerals`."""

import re

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def parse_number(text: str) -> float | None:
    """Return the number that `text` spells, such as ``-1.5`` or ``2e3``, or None if it is none.

    Unlike `float`, this refuses "nan", "inf", underscores and surrounding spaces.
    """
    return float(text) if _NUMBER.fullmatch(text) else None
