"""Reading each row's income state from codes, labels, unemployment flags or income itself.

A *state* is an index into ``config.income.levels``. Each distinct value of a column is given a
`_Meaning`: whether it is unemployment, and which state it is.
"""

import contextlib
import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...model.checks import Ints, integer
from ...model.config import Config
from ...model.errors import InputError, note
from ...model.income import INCOME_FLOOR
from ...model.numerals import parse_number
from ...model.unemployment import jobless_indicator
from ..parsing.table import Table, as_text, plain_name
from .roles import TableReader, comma_list, naming_advice

# label to index, "employed", "unemployed" or "missing"
States: TypeAlias = Mapping[Any, int | str]

_DIRECT_ROLES = ("state", "unemployed", "employed")  # Income tells the state only indirectly.
ROLES = (*_DIRECT_ROLES, "income")
_JOBLESS_BY_WORD = {
    **dict.fromkeys(("unemployed", "unemployment", "unemp", "jobless", "u"), True),
    **dict.fromkeys(("employed", "employment", "emp", "working", "e"), False),
}
_BOOLEANS = {"true": 1, "false": 0}
_ANSWERS = _BOOLEANS | {"yes": 1, "no": 0, "y": 1, "n": 0, "t": 1, "f": 0}
_MOST_VALUES = 2000  # A column with more distinct values cannot hold states.


class _Meaning(NamedTuple):
    """What a value in a column stands for: whether it is unemployment, and its income state."""

    jobless: bool
    state: int


_UNDETERMINED = -1  # the state when employment is known, but not exactly one income state fits it
_MISSING = _Meaning(False, -2)  # for a code that the user has marked as a missing value


def _status(jobless: Any) -> str:
    return "unemployed" if jobless else "employed"


@dataclass(frozen=True, eq=False)
class Employment:
    """What one column says of each row's employment.

    - `role` is "state", "unemployed", "employed" or "income", and `name` is the column.
    - `jobless` is a mask of the rows in unemployment.
    - `states` has each row's index into ``income.levels``, or `_UNDETERMINED`, or
      ``_MISSING.state``.
    - `coded` is whether any unlabelled number was taken as such an index.
    """

    role: str
    name: str
    jobless: Any
    states: Any
    coded: bool = False


@dataclass(frozen=True)
class _Value:
    """One of a column's distinct values.

    `text` is the value as written. `code` is its number, or None if it is a word. `label` is that
    word, or the number's Stata label, or None.
    """

    text: str
    code: float | None
    label: str | None

    def __str__(self) -> str:
        if self.code is None:
            return repr(self.text)
        return self.text + (f", labelled {self.label!r}" if self.label else "")


def _label_key(label: object) -> str:
    """Return a label in a form for matching: lower case, single spaces, and "1.0" as "1"."""
    text = " ".join(as_text(label).casefold().split())
    return re.sub(r"^([+-]?\d+)[.,]0+$", r"\1", text)


class _StateDecoder:
    """Decodes the columns of a table into income states.

    - `reader` holds the table.
    - `levels` has each state's income, and `jobless` is a mask of the unemployed states.
    - `user_meanings` has the meaning that the user gave to each label, by `_label_key`.
    - `unmatched` has those of the user's labels that no column has yet been seen to hold.
    """

    def __init__(self, reader: TableReader, config: Config, states: States | None) -> None:
        """Prepare to decode the reader's table into the income states of `config`.

        `states` is the user's mapping from a label or code to "employed", "unemployed", "missing"
        or a state's index. Its labels start as `unmatched`, and are struck off as they are met, so
        that the caller can warn of a misspelt one.
        """
        self.reader = reader
        # `levels` has each state's income, and `jobless` is a mask of the unemployed states.
        self.levels = np.array(config.income.levels)
        self.jobless = jobless_indicator(config, np.arange(len(self.levels))) > 0
        if not isinstance(states, Mapping | None):
            raise InputError("states must map labels to states, as in {'Laid off': 'unemployed'}")
        # A meaning is a pair (jobless, state's index). `_label_key` ignores case and spacing.
        self.user_meanings = {
            _label_key(label): self._parse_meaning(label, state)
            for label, state in (states or {}).items()
        }
        self.unmatched = {_label_key(label): label for label in states or {}}

    @property
    def table(self) -> Table:
        return self.reader.table

    def _parse_meaning(self, label: object, state: Any) -> _Meaning:
        """Return the meaning of `state`, which the user gave for `label`.

        `state` is "missing", a word for employed or unemployed, or an index into the income
        `levels`, as an integer or its digits. Anything else is an `InputError`. A meaning is a
        pair: whether it is unemployment, and the state's index.
        """
        if isinstance(state, str) and plain_name(state) == "missing":
            return _MISSING
        if isinstance(state, str) and plain_name(state) in _JOBLESS_BY_WORD:
            return self._meaning_of_status(_JOBLESS_BY_WORD[plain_name(state)])
        if isinstance(state, str) and not state.strip().isdecimal():
            raise InputError(
                f"the state for {label!r} is {state!r}; it must be employed, unemployed or an "
                "index into income.levels, or else missing"
            )
        index = int(state) if isinstance(state, str) else state
        index = integer(f"the state for {label!r}", index, 0, len(self.levels) - 1)
        return _Meaning(bool(self.jobless[index]), index)

    def _meaning_of_status(self, jobless: bool) -> _Meaning:
        """Return the meaning of "unemployed" or "employed", with its state if just one fits."""
        fitting = np.flatnonzero(self.jobless == jobless)
        return _Meaning(jobless, int(fitting[0]) if len(fitting) == 1 else _UNDETERMINED)

    def _values(self, name: str) -> tuple[Ints, list[_Value]]:
        """Return each row's index into the distinct values of the column `name`, and those values.

        Each value has its text, its numeric code and its label. A word has no code, and is its own
        label. A number begins with a digit and may have a decimal comma; its label is Stata's, if
        it has one that does more than repeat the number.
        """
        codes, distinct = self.table.factorize(name)
        if len(distinct) > _MOST_VALUES:
            heading = self.table.heading(name)
            raise InputError(f"{self.table.source}: {heading} has too many values to be a state")
        labels: Mapping[Any, str] = self.table.value_labels.get(name, {})
        values = []
        for text in map(as_text, distinct):
            code = parse_number(text.replace(",", ".")) if re.match(r"[+-]?\d", text) else None
            label = text if code is None else labels.get(code)
            if code is not None and _label_key(label) == _label_key(text):
                label = None
            values.append(_Value(text, code, label))
        return codes, values

    def _user_meaning(self, value: _Value) -> _Meaning | None:
        """Return the meaning that the user gave to this value's label, or else to its text, or
        None.

        A match is struck off `unmatched`, the user's labels that have not yet been met.
        """
        for key in map(_label_key, filter(None, (value.label, value.text))):
            if key in self.user_meanings:
                self.unmatched.pop(key, None)
                return self.user_meanings[key]
        return None

    def _unclear_error(
        self,
        name: str,
        codes: Ints,
        values: list[_Value],
        unclear: dict[int, str],
        extra_advice: str = "",
    ) -> InputError:
        """Return the error for values in the column `name` whose state is not known.

        `values` are the column's distinct values, and `codes` has each row's index into them.
        `unclear` maps the index of each unknown value to the reason. The message gives the first
        one's row and reason, lists the others, and shows the ``--state`` flags for up to five.
        `extra_advice` ends it.
        """
        (i, why), *rest = unclear.items()
        if rest:
            others = comma_list([values[j] for j, _ in rest], 30)
            why += f". It also holds {others}"
        flags = " ".join(
            f'--state "{values[j].label or values[j].text}=STATE"' for j in list(unclear)[:5]
        )
        return self.table.row_error(
            (codes == i).argmax(),
            f"{self.table.heading(name)} is {values[i]}, {why}. Say what "
            f"{'each' if rest else 'it'} means with {flags}, or states= in Python, where STATE is "
            f"employed, unemployed, missing or an index{extra_advice}",
        )

    def _employment(
        self, role: str, name: str, codes: Ints, meanings: list[Any], coded: bool = False
    ) -> Employment:
        """Return what the column `name`, in this `role`, says of each row.

        `meanings` has a pair (jobless, state) for each distinct value, and `codes` has each row's
        index into them. `coded` is whether any unlabelled number was taken as a state's index.
        """
        jobless, states = map(np.array, zip(*meanings, strict=True))
        return Employment(role, name, jobless[codes], states.astype(np.int16)[codes], coded)

    def state(self, name: str) -> Employment:
        """Decode the column `name`, which holds income states as words, labelled codes or indices.

        Each distinct value gets a meaning, a pair (jobless, state), from the first of these that
        applies: what the user said of it; its label, if that is a word for employed or unemployed;
        its number (False is 0 and True is 1), as an index into the income `levels`. The state is
        `_UNDETERMINED` if a word fits several.

        The column is *recoded* if some number has a meaning other than its index, as when 1 is
        labelled "employed" and state 1 is unemployment. No number can then be trusted as an index.
        Any value left without a meaning raises an `InputError`. Unless the values are plain indices
        or speak for themselves, the log gets a legend of how they were read.

        The result has, for each row, whether it is `jobless` and its index in `states`. Its `coded`
        says whether any value was taken as an index for want of another meaning.
        """
        # `codes` has each row's index into the distinct `values`. A value has its `text`, its
        # number (`code`, None for a word) and its `label` (the word, a Stata label, or None).
        codes, values = self._values(name)
        state_count = len(self.levels)
        has_zero = any(value.code == 0 for value in values)
        meanings: list[Any] = []
        taken_as_index = []
        unclear = {}
        recoded = False
        for i, value in enumerate(values):
            word = _label_word(value.label)
            code = _BOOLEANS.get(word) if value.code is None else value.code
            as_index = None
            if code is not None and code in range(state_count):
                as_index = _Meaning(bool(self.jobless[int(code)]), int(code))
            meaning = self._user_meaning(value)
            if meaning is None and word in _JOBLESS_BY_WORD:
                meaning = self._meaning_of_status(_JOBLESS_BY_WORD[word])
            if meaning == _MISSING:
                # A missing code can stand beside indices, as -9 beside 0 and 1, unless it is an
                # index itself or the codes do not include 0.
                recoded |= value.code is not None and (as_index is not None or not has_zero)
            elif meaning is not None:
                if as_index is not None and meaning == _Meaning(as_index.jobless, _UNDETERMINED):
                    meaning = as_index  # The label fits several states, and the code picks one.
                recoded |= code is not None and meaning != as_index
            elif value.label is not None and word not in _BOOLEANS:
                unclear[i] = "which is not a known state"
            elif as_index is None:
                unclear[i] = f"which is not an index, 0 to {state_count - 1}, of income.levels"
            else:
                taken_as_index.append(i)
            meanings.append(meaning or as_index)
        if recoded:
            why = "which has no meaning of its own, and the other codes are not indices"
            unclear |= dict.fromkeys(taken_as_index, why)
        if unclear:
            others = comma_list([values[i] for i in taken_as_index if i not in unclear], 30)
            advice = f". If the codes are not indices, say it of {others} too" if others else ""
            raise self._unclear_error(name, codes, values, unclear, advice)
        if recoded and state_count > 2:  # Then a code that happens to fit is no index either.
            meanings = [
                self._user_meaning(value)
                or self._meaning_of_status(_JOBLESS_BY_WORD[_label_word(value.label)])
                for value in values
            ]
        legend = [
            f"{value.text} = {_status(meaning.jobless)}"
            for value, meaning in zip(values, meanings, strict=True)
            if _label_word(value.text) not in _JOBLESS_BY_WORD and meaning != _MISSING
        ]
        if legend and (len(taken_as_index) < len(values) or values[0].code is None):
            self.reader.summary.append(comma_list(sorted(legend), 8))
        return self._employment("state", name, codes, meanings, coded=bool(taken_as_index))

    def flag(self, role: str, name: str) -> Employment:
        """Decode the column `name`, a yes-or-no flag whose `role` is "unemployed" or "employed".

        A meaning that the user gave to a value decides. Otherwise each of three clues may give a
        verdict on whether it means jobless: a code of 0 or 1, a label such as "yes" or "false"
        (both read according to `role`), and a label such as "employed". A value with no verdict, or
        with two that conflict, raises an `InputError`.

        The result has, for each row, whether it is `jobless` and its income state. That is the one
        state with this status, or `_UNDETERMINED` unless exactly one has it.
        """
        # `codes` has each row's index into the distinct `values`.
        codes, values = self._values(name)
        meanings, unclear = [], {}
        for i, value in enumerate(values):
            if (meaning := self._user_meaning(value)) is None:
                word = _label_word(value.label)
                verdicts = set()
                if value.code in (0, 1):
                    verdicts.add(bool(value.code) == (role == "unemployed"))
                if word in _ANSWERS:
                    verdicts.add(bool(_ANSWERS[word]) == (role == "unemployed"))
                if word in _JOBLESS_BY_WORD:
                    verdicts.add(_JOBLESS_BY_WORD[word])
                if len(verdicts) != 1:
                    unclear[i] = "and the two disagree" if verdicts else "but it must be 0 or 1"
                    continue
                meaning = self._meaning_of_status(verdicts.pop())
            meanings.append(meaning)
        if unclear:
            raise self._unclear_error(name, codes, values, unclear)
        return self._employment(role, name, codes, meanings)

    def nearest(self, income: Any) -> tuple[Ints, Any]:
        """Return the state whose income level is nearest each `income`, and whether it is that
        level.

        Equality allows for the rounding of single precision, and for the tiny income floor that the
        model puts in place of a level of 0.
        """
        order = np.argsort(self.levels, kind="stable")
        midpoints = (self.levels[order][1:] + self.levels[order][:-1]) / 2
        states = order[np.searchsorted(midpoints, income)]
        tolerance = 2 * INCOME_FLOOR * self.levels.max()
        return states, np.isclose(income, self.levels[states], rtol=1e-6, atol=tolerance)

    def income(self, name: str) -> Employment:
        """Decode the column `name`, which holds incomes, by matching each to a state's income
        level.

        It is an `InputError` if two states have the same level, or if any income is not one of the
        `levels`. The result holds the column's role and name, a mask of the unemployed rows, and
        each row's state as an index into `levels`.
        """
        if len(np.unique(self.levels)) < len(self.levels):
            raise InputError(
                f"{self.table.source} needs the column state: some states have the same "
                "income.levels"
            )
        states, exact = self.nearest(self.table.numbers(name))
        if not exact.all():
            raise self.table.row_error(
                exact.argmin(),
                f"{self.table.heading(name)} is {self.table.cell_text(name, exact.argmin())}, "
                "which is not an entry of income.levels. Name a column of states with "
                f"{naming_advice('state')}",
            )
        return Employment("income", name, self.jobless[states], states)

    def check_income(self, employment: Employment, name: str) -> None:
        """Raise an `InputError` if the income column `name` contradicts the states in `employment`.

        There are two checks, and neither applies if the column is not numeric. First, if unlabelled
        numbers were taken as indices into the income `levels` (``employment.coded``), mean income
        must not be higher in the lowest state present than in the highest, which would mean that
        the codes are upside down. Second, if the incomes are exactly the model's levels and vary,
        they tell the state, and must agree on who is unemployed. The second is skipped if the user
        named the column of states, or if two states share a level.
        """
        table = self.table
        income = None
        with contextlib.suppress(InputError):
            income = table.numbers(name, optional=True)
        if income is None:
            return
        heading = table.heading(employment.name)
        if employment.coded:
            known = ~np.isnan(income) & (employment.states != _UNDETERMINED)
            counts = np.bincount(employment.states[known])
            present = np.flatnonzero(counts)
            means = np.bincount(employment.states[known], income[known])[present] / counts[present]
            means = means[np.argsort(self.levels[present], kind="stable")]
            if len(np.unique(self.levels[present])) > 1 and means[0] > means[-1]:
                raise InputError(
                    f"{table.source}: {table.heading(name)} is higher in the state that "
                    f"income.levels makes the lowest. {heading} must index income.levels; pass the "
                    "settings that go with the file, or say what each code means with --state"
                )
        if employment.role in self.reader.user_columns or len(np.unique(self.levels)) < len(
            self.levels
        ):
            return
        # This gives each row the state of the nearest level. A missing income is never `exact`, so
        # it skips the second check.
        states, exact = self.nearest(income)
        if exact.all() and np.ptp(states) > 0:
            _require_agreement(
                self.reader, employment, Employment("income", name, self.jobless[states], states)
            )


def _label_word(label: str | None) -> str:
    """Return a label normalised, and without the number that Stata's numlabel puts before it."""
    return re.sub(r"^\d+_", "", plain_name(label or ""))


def _require_agreement(reader: TableReader, first: Employment, second: Employment) -> None:
    """Raise an `InputError` if two columns disagree on whether any row is unemployed.

    `first` and `second` each have a column's `role`, its `name` and its mask `jobless`. The message
    quotes both cells of the first such row, and suggests naming one column: the second, unless that
    is income.
    """
    table = reader.table
    conflict = first.jobless != second.jobless
    if conflict.any():
        i = conflict.argmax()
        claims = [
            f"{table.heading(column.name)} is {table.cell_text(column.name, i)} "
            f"({_status(column.jobless[i])})"
            for column in (first, second)
        ]
        other = first if second.role == "income" else second
        raise table.row_error(
            i,
            f"{claims[0]} but {claims[1]}; the two disagree in {conflict.sum():,} rows. Choose "
            f"one, as with {naming_advice(other.role, table.heading(other.name))}",
        )


def _without_missing(
    reader: TableReader, decoded: list[Employment], drop: bool
) -> list[Employment]:
    """Return the `decoded` columns without the rows whose code the user marked as missing.

    Each has a `name`, and the arrays `jobless` and `states` with an entry for each row. If `drop`,
    those rows also leave the reader's table, with a warning. Otherwise the first of them raises an
    `InputError`.
    """
    table = reader.table
    missing = {column.name: column.states == _MISSING.state for column in decoded}
    if not (lacking := [name for name in missing if missing[name].any()]):
        return decoded
    if not drop:
        name = lacking[0]
        i = missing[name].argmax()
        raise table.row_error(
            i,
            f"{table.heading(name)} is {table.cell_text(name, i)}, which is marked as missing. To "
            "go on without such rows, pass --unbalanced, or unbalanced=True in Python",
        )
    reader.drop(missing)
    keep = ~np.logical_or.reduce(list(missing.values()))
    return [
        dataclasses.replace(column, jobless=column.jobless[keep], states=column.states[keep])
        for column in decoded
    ]


def state_roles(reader: TableReader) -> list[str]:
    """Return the roles whose columns will tell each row's state.

    Of "state", "unemployed" and "employed", they are those that the user named, or else those that
    the table has. With none of these, income must tell it.
    """
    named = [role for role in _DIRECT_ROLES if reader.user_columns.get(role) is not None]
    return named or [role for role in _DIRECT_ROLES if reader.candidates(role)] or ["income"]


def read_states(
    reader: TableReader, config: Config, states: States | None, unbalanced: bool, indices: bool
) -> Employment:
    """Return whether each row of the reader's table is unemployed, and its income state.

    Every column that tells this is decoded (only those that the user named, if any), and they must
    agree. A column called "state" comes first. If it cannot be decoded, as when it holds US states,
    it gives way to an unemployment flag with a warning, unless the user named it. With no such
    column, the states come from income, which otherwise serves as a check.

    `states` is the user's mapping from labels to states. Rows with a code that it marks as missing
    leave the table if `unbalanced`, and are otherwise an error. If `indices`, the caller needs each
    row's exact state, so a word that fits several (`_UNDETERMINED`) is an error.

    A label in `states` that the column never holds draws a warning. Another catches reversed codes:
    unlabelled indices, with no second column to confirm
    them, that put unemployment over 40 points above the model's long-run rate (but below 100%) in
    at least 50 rows.

    The result has, for each row left in the reader's table, the mask `jobless` and `states`, an
    index into ``config.income.levels``. The columns used are recorded in ``reader.column_of``.
    """
    table = reader.table
    decoder = _StateDecoder(reader, config, states)
    # A role is what a column means: "state", or the yes-or-no flags "unemployed" and "employed".
    roles = [role for role in state_roles(reader) if role != "income"]
    # Each of these roles has at most one candidate column: the user's, or one of its own name.
    names = {role: name for role in roles for name in reader.candidates(role)}
    decoded = [decoder.flag(role, name) for role, name in names.items() if role != "state"]
    if "state" in names:
        try:
            decoded.insert(0, decoder.state(names["state"]))
        except InputError as error:
            if not decoded or "state" in reader.user_columns:
                raise
            # Keep the error's cause, without the file's name before it or the advice after it.
            reason = str(error).removeprefix(table.source).strip(",: ").partition(". Say")[0]
            note(
                f"{table.source}: {table.heading(decoded[0].name)!r} is used, since "
                f"{table.heading(names['state'])!r} does not hold income states ({reason})"
            )
    decoded = _without_missing(reader, decoded, unbalanced)
    table = reader.table  # It may have lost rows.
    incomes = reader.candidates("income")
    if not decoded and not incomes:
        raise reader.no_column_error("state")
    employment = decoded[0] if decoded else decoder.income(incomes[0])
    for other in decoded[1:]:
        _require_agreement(reader, employment, other)
    if decoded and incomes:
        decoder.check_income(employment, incomes[0])
    reader.column_of |= {column.role: column.name for column in (employment, *decoded)}
    heading = table.heading(employment.name)
    if decoder.unmatched:
        labels = comma_list([repr(label) for label in decoder.unmatched.values()])
        note(f"{table.source}: a state was given for {labels}, which {heading} never holds")
    if indices and (employment.states == _UNDETERMINED).any():
        i = (employment.states == _UNDETERMINED).argmax()
        raise table.row_error(
            i,
            f"{heading} is {table.cell_text(employment.name, i)}, but income.levels does not have "
            f"exactly one {_status(employment.jobless[i])} state. Give its index with "
            f'--state "{table.cell_text(employment.name, i)}=INDEX", or states= in Python',
        )
    share = employment.jobless.mean()
    model_share = config.income.stationary()[config.income.jobless_states].sum()
    if (
        employment.coded
        and len(decoded) == 1
        and len(table.row_numbers) >= 50
        and model_share + 0.4 < share < 1
    ):
        note(
            f"{table.source}: by {heading}, {share:.0%} of rows are unemployed, against "
            f"{model_share:.0%} in the model. If its codes are not indices into income.levels, "
            "use --state"
        )
    return employment
