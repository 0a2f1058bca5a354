"""Reading periods as economists write them: counts, quarters and dates.

A dated period is held as a *quarter count*: 4 × year + quarter - 1.
"""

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
from ..parsing.table import Table, as_text, plain_name
from .roles import TableReader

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
    """The period of each row of a table.

    - `heading` is the column's name, as the user spells it.
    - `counts` has an integer for each row: 4 × year + quarter - 1 if the periods are dated, and
      otherwise the number in the table.
    - `unit` is "quarters" if they are dated, "years", or "" for a plain count.
    - `label` writes a count as the table would, for messages.
    """

    heading: str
    counts: Ints
    unit: str
    label: Callable[[int], str]


def read_periods(reader: TableReader) -> Periods:
    """Return the period of each row of the reader's table, and record which columns gave it.

    The column is the one that the user named as the quarter; or else the one named as the year, if
    there is no column of periods; or else the column of periods. If it holds quarters 1 to 4 and
    the table also has a year, the two are combined. Where two columns could be the period, they
    must agree on the time elapsed since the first row.

    The result's `counts` has an integer for each row: 4 × year + quarter - 1 for a date or a
    quarter, and otherwise the number in the table. The columns used go in ``reader.column_of``.
    """
    table, year_columns = reader.table, reader.candidates("year")

    def read(name: str) -> Periods:
        """Return the periods in the column `name`, with the year's column if it needs one."""
        if (
            year_columns
            and name != year_columns[0]
            and (periods := _from_year_and_quarter(table, year_columns[0], name))
        ):
            reader.column_of["year"] = year_columns[0]
            return periods
        return _from_one_column(table, name)

    def elapsed(name: str) -> Ints:
        counts = read(name).counts
        return counts - counts[0]

    if reader.user_columns.get("quarter") is not None:
        name = reader.require("quarter")
    elif reader.user_columns.get("year") is not None and not reader.candidates("period"):
        name = reader.require("year")
    else:
        name = reader.require("period", elapsed)
    return read(name)


def _from_year_and_quarter(table: Table, year_column: str, name: str) -> Periods | None:
    """Return periods from a column of years and the column `name` of quarters, such as 3 or Q3.

    Each count is 4 × year + quarter - 1. Returns None if `name` is not the quarter within the year:
    it holds something other than 1 to 4, or `year_column` is itself dated by quarter, or each of
    its values occurs in only one year. The last are a survey's waves, unless the column is called
    "quarter" or "qtr".

    `Periods` holds the column's heading, each row's count, the counts' unit, and a function that
    writes a count for messages.
    """
    codes, values = table.factorize(name)
    # `values` are the column's distinct values, and `codes` has each row's index into them.
    matches = [re.fullmatch(r"q?0?([1-4])(?:[.,]0+)?", as_text(v), re.IGNORECASE) for v in values]
    if not all(matches):
        return None
    quarter = np.array([int(match[1]) for match in matches if match])[codes]
    years = _from_one_column(table, year_column)
    are_waves = len(np.unique(4 * years.counts + quarter)) == len(values)
    if years.unit == "quarters" or (are_waves and plain_name(name) not in ("quarter", "qtr")):
        return None
    heading = table.heading(name)
    counts = 4 * years.counts + quarter - 1
    return Periods(heading, counts, "quarters", lambda n: f"{n // 4}Q{n % 4 + 1}")


def _from_one_column(table: Table, name: str) -> Periods:
    """Return the periods in the column `name`, which holds numbers, quarters or dates.

    If its first value is text for a quarter or a date, all must be, and each becomes the count 4 ×
    year + quarter - 1. The first that cannot be read raises an `InputError` that names its row.
    Only the distinct values are parsed, and `codes` gives each row's index into them. In messages,
    a quarter is written as the table has it or, if the table lacks it, in the style of the first
    value. Any other column is read by `_from_numbers`.

    `Periods` holds the column's heading, each row's count, the counts' unit, and the function that
    writes a count for messages.
    """
    codes, values = table.factorize(name)
    heading, texts = table.heading(name), [as_text(value) for value in values]
    if pd.api.types.is_numeric_dtype(values) or not _is_dated(texts[0]):
        return _from_numbers(table, name)
    # Dates such as 1/4/2016 are read together, since one alone may not show which is the month.
    quarters = _from_day_month_dates(texts) or [quarter_of(text) for text in texts]
    if None in quarters:
        i = quarters.index(None)
        problem = "which is not a quarter such as 2016Q1 or a date such as 2016-03-31"
        if _EITHER_ORDER.fullmatch(texts[i]):
            problem = "and it is unclear which part is the month. Write dates as 2016-03-31"
        raise table.row_error((codes == i).argmax(), f"{heading} is {texts[i]!r}, {problem}")
    counts = np.array(quarters, np.int64)
    text_by_count = dict(zip(counts.tolist(), texts, strict=True))
    return Periods(
        heading,
        counts[codes],
        "quarters",
        lambda n: text_by_count.get(n) or _format_like(texts[0], n),
    )


def _is_dated(text: str) -> bool:
    return quarter_of(text) is not None or bool(_EITHER_ORDER.fullmatch(text))


def _from_numbers(table: Table, name: str) -> Periods:
    """Return the periods in the column `name`, which holds numbers.

    Years (1800 to 2200) with fractions in quarters, such as 2016.25, become the count 4 × year +
    quarter - 1. Any other number must be whole. Those that are a year followed by 1, 2 or 4 more
    digits (`scale` is 10, 100 or 10,000) become that count too, if the digits are a quarter, a
    month, or a month and a day. 201601 to 201604 within one year could be months or quarters, and
    are taken as quarters with a warning. Anything else is kept as it is, as years or as a plain
    count.

    `Periods` holds the column's heading, each row's count, the counts' unit ("" for a plain count),
    and a function that writes a count for messages.
    """
    heading = table.heading(name)
    try:
        values = table.numbers(name)
    except InputError as error:
        raise InputError(f"{error}. A period is a whole number, 2016Q1 or 2016-03-31") from None
    low, high = values.min(), values.max()
    whole = values % 1 == 0
    calendar_years = low >= 1800 and high <= 2200
    if calendar_years and not whole.all() and (values % 0.25 == 0).all():  # R's time series
        return Periods(heading, (4 * values).astype(np.int64), "quarters", lambda n: f"{n / 4:g}")
    if (wrong := ~whole | (np.abs(values) > 1e12)).any():
        raise table.row_error(wrong.argmax(), f"{heading} must be a whole number")
    counts = values.astype(np.int64)
    for scale in (10, 100, 10_000):  # 20161, 201603 and 20160331
        starts_with_year = low > 1800 * scale and high < 2200 * scale
        if starts_with_year and (periods := _from_packed_digits(heading, counts, scale)):
            if scale == 100 and low // 100 == high // 100 and low < high and high % 100 <= 4:
                note(
                    f"{table.source}: {heading} runs from {low:.0f} to {high:.0f}, which are taken "
                    "as quarters and not as months. If they are months, keep one in each quarter"
                )
            return periods
    return Periods(heading, counts, "years" if calendar_years else "", str)


def _from_packed_digits(heading: str, numbers: Ints, scale: int) -> Periods | None:
    """Return the periods in `numbers` of the form year × `scale` + ending, or None if they are not.

    `scale` is 10, 100 or 10,000. If every ending is from 1 to 4, they are quarters. Otherwise they
    must be valid months (201603) or months and days (20160331); one digit is never taken as a
    month. Each period becomes the count 4 × year + quarter - 1. `heading` is the column's name. The
    last field of `Periods` writes a count for messages, as the table does where it can.
    """
    codes, distinct = pd.factorize(numbers)
    years, endings = divmod(distinct, scale)
    if endings.min() >= 1 and endings.max() <= 4:
        counts = (4 * years + endings - 1)[codes]
        return Periods(heading, counts, "quarters", lambda n: str(n // 4 * scale + n % 4 + 1))
    months, days = divmod(endings, 100) if scale > 100 else (endings, np.ones_like(endings))
    try:
        quarters = list(map(_quarter_of_date, years.tolist(), months.tolist(), days.tolist()))
    except ValueError:
        return None
    text_by_count = dict(zip(quarters, map(str, distinct), strict=True))
    dated = Periods(
        heading,
        np.array(quarters)[codes],
        "quarters",
        lambda n: text_by_count.get(n) or _format_like("", n),
    )
    return dated if scale > 10 else None


def days_of(text: str) -> tuple[datetime.date, datetime.date] | None:
    """Return the first and last days of the date, month, quarter or half-year `text`, or None.

    The patterns cover such forms as 2016Q1, Q1 2016, 2016-03-31, 2016m3, 2016h1 and 31mar2016. Each
    has a year, and a quarter, a half-year, or a month (a number or three letters) with perhaps a
    day. A time of day is ignored. An impossible date gives None.
    """
    for pattern in (*_QUARTERS, *_DATES):
        if match := re.fullmatch(pattern, text.casefold()):
            fields = match.groupdict()
            year, month, day = int(fields["year"]), fields.get("month"), fields.get("day")
            with contextlib.suppress(ValueError):
                if month:
                    first = last = int(month) if month.isdigit() else _MONTHS.index(month) + 1
                else:
                    months = 3 if "quarter" in fields else 6
                    last = months * int(fields.get("quarter") or fields["half"])
                    first = last - months + 1
                start = datetime.date(year, first, int(day or 1))
                return start, datetime.date(
                    year, last, int(day or calendar.monthrange(year, last)[1])
                )
    return None


def quarter_of(text: str) -> int | None:
    """Return 4 × year + quarter - 1 for the first day of the date or quarter `text`, or None."""
    days = days_of(text)
    return None if days is None else _quarter_of_date(days[0].year, days[0].month, days[0].day)


def _quarter_of_date(year: int, month: int, day: int) -> int:
    """Return 4 × year + quarter - 1 for a date. An impossible date raises `ValueError`."""
    return 4 * year + (datetime.date(year, month, day).month - 1) // 3


def _from_day_month_dates(texts: list[str]) -> list[int | None] | None:
    """Return 4 × year + quarter - 1 for each of the distinct dates `texts`, written like 1/4/2016.

    The month may come first or second, and an order that makes any date impossible is ruled out. If
    both orders remain and give different quarters, we keep one only if it alone puts each date in a
    different quarter, as a quarterly panel requires. Returns None if the order is still unclear, or
    if any text has another form.
    """
    matches = [match for text in texts if (match := _EITHER_ORDER.fullmatch(text))]
    if len(matches) < len(texts):
        return None
    dates = [tuple(map(int, match.groups())) for match in matches]
    candidates: set[tuple[int | None, ...]] = set()
    with contextlib.suppress(ValueError):
        candidates.add(tuple(_quarter_of_date(year, month, day) for month, day, year in dates))
    with contextlib.suppress(ValueError):
        candidates.add(tuple(_quarter_of_date(year, month, day) for day, month, year in dates))
    if len(candidates) > 1:
        candidates = {quarters for quarters in candidates if len(set(quarters)) == len(texts)}
    return list(candidates.pop()) if len(candidates) == 1 else None


def _format_like(example: str, count: int) -> str:
    """Return the quarter `count` (4 × year + quarter - 1) as text in the style of `example`.

    It serves in messages about a quarter that the file lacks. If `example` is a quarter, such as
    "2016q1", its year and quarter are replaced. If it is a date such as "2016-03-31", the result
    has the same month within the quarter and the same day, where a day after the 28th means the
    month's end. Any other style gives "2016Q1".
    """
    year, quarter = count // 4, count % 4 + 1
    for pattern in _QUARTERS:
        if match := re.fullmatch(pattern, example, re.IGNORECASE):
            letters = list(example)
            letters[slice(*match.span("year"))] = f"{year:04}"
            letters[match.start("quarter")] = str(quarter)
            return "".join(letters)
    if match := re.match(r"\d{4}-(\d\d)-(\d\d)", example):
        month = 3 * quarter - 2 + (int(match[1]) - 1) % 3
        day = calendar.monthrange(year, month)[1] if int(match[2]) > 28 else int(match[2])
        return f"{year:04}-{month:02}-{day:02}"
    return f"{year}Q{quarter}"
