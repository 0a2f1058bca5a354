"""Periods as economists write them: counts, quarters and dates."""

import calendar
import contextlib
import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...model.checks import Ints
from ...model.errors import InputError, note
from ..parsing.table import Table, spelled
from .roles import Reading

ROLES = ("period", "year", "quarter")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR = r"(?P<year>\d{4})"
_QUARTERS = (rf"{_YEAR}(?:[-:_/. ]?q|:)(?P<quarter>[1-4])", rf"q(?P<quarter>[1-4])[-:_/. ]?{_YEAR}")
_TIME = r"(?:[t ]\d\d?:.*)?"  # The date as written counts, whatever the time zone.
_DATES = (
    rf"{_YEAR}[-/](?P<month>\d\d?)[-/](?P<day>\d\d?){_TIME}",
    rf"{_YEAR}(?:-(?=\d\d)|m)(?P<month>\d\d?)",
    rf"{_YEAR}h(?P<half>[12])",
    rf"(?:(?P<day>\d\d?)[- ]?)?(?P<month>[a-z]{{3}})[a-z]*[- ]?{_YEAR}{_TIME}",
)
_EITHER_ORDER = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_TIME}", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Periods:
    title: str
    counts: Ints  # for each row; quarters since the year 0, if they are dated
    unit: str  # "quarters", "years", or empty for a plain count
    spell: Callable[[int], str]


def read_periods(reading: Reading) -> Periods:
    """From a column of periods, or from a year and the quarter within it."""
    table, years = reading.table, reading.candidates("year")

    def read(name: str) -> Periods:
        if years and name != years[0] and (periods := _with_year(table, years[0], name)):
            reading.taken["year"] = years[0]
            return periods
        return _alone(table, name)

    def steps(name: str) -> Ints:
        counts = read(name).counts
        return counts - counts[0]

    if reading.named.get("quarter") is not None:
        name = reading.require("quarter")
    elif reading.named.get("year") is not None and not reading.candidates("period"):
        name = reading.require("year")
    else:
        name = reading.require("period", steps)
    return read(name)


def _with_year(table: Table, year: str, name: str) -> Periods | None:
    codes, values = table.distinct(name)
    found = [re.fullmatch(r"q?0?([1-4])(?:[.,]0+)?", spelled(v), re.IGNORECASE) for v in values]
    if not all(found):
        return None
    within = np.array([int(match[1]) for match in found if match])[codes]
    years = _alone(table, year)
    # Waves 1 to 4 that each fall in one year of their own are not quarters of the year.
    waves = len(np.unique(4 * years.counts + within)) == len(values)
    if years.unit == "quarters" or (waves and name not in ("quarter", "qtr")):
        return None
    title = table.title(name)
    counts = 4 * years.counts + within - 1
    return Periods(title, counts, "quarters", lambda n: f"{n // 4}Q{n % 4 + 1}")


def _alone(table: Table, name: str) -> Periods:
    codes, values = table.distinct(name)
    title, texts = table.title(name), [spelled(value) for value in values]
    if pd.api.types.is_numeric_dtype(values) or not _is_dated(texts[0]):
        return _counted(table, name)
    quarters = _in_either_order(texts) or [quarter_of(text) for text in texts]
    if None in quarters:
        i = quarters.index(None)
        problem = "which is not a quarter such as 2016Q1 or a date such as 2016-03-31"
        if _EITHER_ORDER.fullmatch(texts[i]):
            problem = "and it is unclear which part is the month. Write dates as 2016-03-31"
        raise table.error((codes == i).argmax(), f"{title} is {texts[i]!r}, {problem}")
    counts = np.array(quarters, np.int64)
    seen = dict(zip(counts.tolist(), texts, strict=True))
    return Periods(title, counts[codes], "quarters", lambda n: seen.get(n) or _like(texts[0], n))


def _is_dated(text: str) -> bool:
    return quarter_of(text) is not None or bool(_EITHER_ORDER.fullmatch(text))


def _counted(table: Table, name: str) -> Periods:
    title = table.title(name)
    try:
        values = table.numbers(name)
    except InputError as error:
        raise InputError(f"{error}. A period is a whole number, 2016Q1 or 2016-03-31") from None
    low, high, whole = values.min(), values.max(), values % 1 == 0
    calendar_years = low >= 1800 and high <= 2200
    if calendar_years and not whole.all() and (values % 0.25 == 0).all():  # R's time series
        return Periods(title, (4 * values).astype(np.int64), "quarters", lambda n: f"{n / 4:g}")
    if (wrong := ~whole | (np.abs(values) > 1e12)).any():
        raise table.error(wrong.argmax(), f"{title} must be a whole number")
    counts = values.astype(np.int64)
    for scale in (10, 100, 10_000):  # 20161, 201603 and 20160331
        if low > 1800 * scale and high < 2200 * scale and (found := _packed(title, counts, scale)):
            if scale == 100 and low // 100 == high // 100 and low < high and high % 100 <= 4:
                note(
                    f"{table.source}: {title} runs from {low:.0f} to {high:.0f}, which are taken "
                    "as quarters and not as months. If they are months, keep one in each quarter"
                )
            return found
    return Periods(title, counts, "years" if calendar_years else "", str)


def _packed(title: str, numbers: Ints, scale: int) -> Periods | None:
    """Numbers that are a year followed by a quarter, a month, or a month and a day."""
    codes, distinct = pd.factorize(numbers)
    years, rests = divmod(distinct, scale)
    if rests.min() >= 1 and rests.max() <= 4:
        counts = (4 * years + rests - 1)[codes]
        return Periods(title, counts, "quarters", lambda n: str(n // 4 * scale + n % 4 + 1))
    months, days = divmod(rests, 100) if scale > 100 else (rests, np.ones_like(rests))
    try:
        quarters = list(map(_of_date, years.tolist(), months.tolist(), days.tolist()))
    except ValueError:
        return None
    seen = dict(zip(quarters, map(str, distinct), strict=True))
    dated = Periods(
        title, np.array(quarters)[codes], "quarters", lambda n: seen.get(n) or _like("", n)
    )
    return dated if scale > 10 else None


def quarter_of(text: str) -> int | None:
    """Quarters since the year 0, if `text` is a quarter or a date."""
    for pattern in (*_QUARTERS, *_DATES):
        if found := re.fullmatch(pattern, text.casefold()):
            parts = found.groupdict()
            year, month = int(parts["year"]), parts.get("month", "")
            if not month:
                return 4 * year + int(parts.get("quarter") or 2 * int(parts["half"]) - 1) - 1
            with contextlib.suppress(ValueError):
                number = int(month) if month.isdigit() else _MONTHS.index(month) + 1
                return _of_date(year, number, int(parts.get("day") or 1))
    return None


def _of_date(year: int, month: int, day: int) -> int:
    return 4 * year + (datetime.date(year, month, day).month - 1) // 3


def _in_either_order(texts: list[str]) -> list[int | None] | None:
    """Dates such as 1/4/2016, if only one order of day and month gives each its own quarter."""
    found = [_EITHER_ORDER.fullmatch(text) for text in texts]
    readings: set[tuple[int | None, ...]] = set()
    for month, day in ((1, 2), (2, 1)) if all(found) else ():
        with contextlib.suppress(ValueError):
            readings.add(tuple(_of_date(int(m[3]), int(m[month]), int(m[day])) for m in found if m))
    if len(readings) > 1:
        readings = {quarters for quarters in readings if len(set(quarters)) == len(texts)}
    return list(readings.pop()) if len(readings) == 1 else None


def _like(example: str, count: int) -> str:
    """A quarter that the file lacks, written as it writes the others."""
    year, quarter = count // 4, count % 4 + 1
    for pattern in _QUARTERS:
        if found := re.fullmatch(pattern, example, re.IGNORECASE):
            letters = list(example)
            letters[slice(*found.span("year"))] = f"{year:04}"
            letters[found.start("quarter")] = str(quarter)
            return "".join(letters)
    if found := re.match(r"\d{4}-(\d\d)-(\d\d)", example):
        month = 3 * quarter - 2 + (int(found[1]) - 1) % 3
        day = calendar.monthrange(year, month)[1] if int(found[2]) > 28 else int(found[2])
        return f"{year:04}-{month:02}-{day:02}"
    return f"{year}Q{quarter}"
