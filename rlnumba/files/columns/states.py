"""Who is in which income state, from codes, labels, flags or income itself."""

import contextlib
import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ...model.checks import Ints, integer
from ...model.config import Config
from ...model.errors import InputError, note
from ...model.income import PITTANCE
from ..parsing.table import Table, plain_name, spelled
from .roles import Reading, how_to_name, listing

# label to index, "employed", "unemployed" or "missing"
States: TypeAlias = Mapping[Any, int | str]

ROLES = ("state", "unemployed", "employed", "income")
_JOBLESS = {
    **dict.fromkeys(("unemployed", "unemployment", "unemp", "jobless", "u"), True),
    **dict.fromkeys(("employed", "employment", "emp", "working", "e"), False),
}
_TRUTH = {"true": 1, "false": 0}
_ANSWERS = _TRUTH | {"yes": 1, "no": 0, "y": 1, "n": 0, "t": 1, "f": 0}
_OPEN = -1  # Employed or not is known, but several states fit.
_MISSING = (False, -2)  # The user says that this code is no state.


@dataclass(frozen=True, eq=False)
class Employment:
    """What one column says of each row."""

    role: str
    name: str
    jobless: Any
    states: Any
    coded: bool = False  # whether bare numbers were taken as indices


@dataclass(frozen=True)
class _Value:
    """One of a column's distinct values."""

    text: str
    code: float | None
    label: str | None

    def __str__(self) -> str:
        if self.code is None:
            return repr(self.text)
        return self.text + (f", labelled {self.label!r}" if self.label else "")


def _key(label: object) -> str:
    text = " ".join(spelled(label).casefold().split())
    return re.sub(r"^([+-]?\d+)[.,]0+$", r"\1", text)


class _Interpreter:
    def __init__(self, reading: Reading, config: Config, states: States | None) -> None:
        self.reading = reading
        self.levels = np.array(config.income.levels)
        self.jobless = np.isin(np.arange(len(self.levels)), config.income.jobless_states)
        if not isinstance(states, Mapping | None):
            raise InputError("states must map labels to states, as in {'Laid off': 'unemployed'}")
        self.given = {_key(k): self._target(k, state) for k, state in (states or {}).items()}
        self.unmatched = {_key(label): label for label in states or {}}

    @property
    def table(self) -> Table:
        return self.reading.table

    def _target(self, label: object, state: Any) -> tuple[bool, int]:
        if isinstance(state, str) and plain_name(state) == "missing":
            return _MISSING
        if isinstance(state, str) and plain_name(state) in _JOBLESS:
            return self._of_kind(_JOBLESS[plain_name(state)])
        if isinstance(state, str) and not state.strip().isdecimal():
            raise InputError(
                f"the state for {label!r} is {state!r}; it must be employed, unemployed or an "
                "index into income.levels, or else missing"
            )
        index = int(state) if isinstance(state, str) else state
        index = integer(f"the state for {label!r}", index, 0, len(self.levels) - 1)
        return bool(self.jobless[index]), index

    def _of_kind(self, jobless: bool) -> tuple[bool, int]:
        fitting = np.flatnonzero(self.jobless == jobless)
        return jobless, int(fitting[0]) if len(fitting) == 1 else _OPEN

    def _values(self, name: str) -> tuple[Ints, list[_Value]]:
        codes, distinct = self.table.distinct(name)
        labels, values = self.table.value_labels.get(name, {}), []
        for text in map(spelled, distinct[:2000]):  # More than that cannot be states.
            number = re.fullmatch(r"[+-]?\d+([.,]\d*)?(e[+-]?\d+)?", text, re.IGNORECASE)
            code = float(text.replace(",", ".")) if number else None
            label = text if code is None else labels.get(code)  # type: ignore[call-overload]
            values.append(
                _Value(text, code, None if number and _key(label) == _key(text) else label)
            )
        if len(values) < len(distinct):
            title = self.table.title(name)
            raise InputError(f"{self.table.source}: {title} has too many values to be a state")
        return codes, values

    def _told(self, value: _Value) -> tuple[bool, int] | None:
        for key in map(_key, filter(None, (value.label, value.text))):
            if key in self.given:
                self.unmatched.pop(key, None)
                return self.given[key]
        return None

    def _refuse(
        self, name: str, codes: Ints, values: list[_Value], unclear: dict[int, str], more: str = ""
    ) -> InputError:
        """Name every value that is `unclear`, and why the first is."""
        (i, why), *rest = unclear.items()
        if rest:
            others = listing([values[j] for j, _ in rest], 30)
            why += f". It also holds {others}"
        flags = " ".join(
            f'--state "{values[j].label or values[j].text}=STATE"' for j in list(unclear)[:5]
        )
        return self.table.error(
            (codes == i).argmax(),
            f"{self.table.title(name)} is {values[i]}, {why}. Say what {'each' if rest else 'it'} "
            f"means with {flags}, or states= in Python, where STATE is employed, unemployed, "
            f"missing or an index{more}",
        )

    def _employment(
        self, role: str, name: str, codes: Ints, meanings: list[Any], coded: bool = False
    ) -> Employment:
        jobless, states = map(np.array, zip(*meanings, strict=True))
        return Employment(role, name, jobless[codes], states.astype(np.int16)[codes], coded)

    def state(self, name: str) -> Employment:
        """Labels say what a code means. Without them, it indexes income.levels."""
        codes, values = self._values(name)
        meanings, bare, moved, count = [], [], False, len(self.levels)
        unclear, from_zero = {}, any(value.code == 0 for value in values)
        for i, value in enumerate(values):
            word = _word(value.label)
            code = _TRUTH.get(word) if value.code is None else value.code
            index = int(code) if code is not None and code in range(count) else None
            own = None if index is None else (bool(self.jobless[index]), index)
            meaning = self._told(value)
            if meaning is None and word in _JOBLESS:
                meaning = self._of_kind(_JOBLESS[word])
            if meaning == _MISSING:  # Such a code can stand beside indices, as -9 beside 0 and 1.
                moved |= value.code is not None and (own is not None or not from_zero)
            elif meaning is not None:
                if own is not None and meaning == (own[0], _OPEN):
                    meaning = own
                moved |= code is not None and meaning != own
            elif value.label is not None and word not in _TRUTH:
                unclear[i] = "which is not a known state"
            elif own is None:
                unclear[i] = f"which is not an index, 0 to {count - 1}, of income.levels"
            else:
                bare.append(i)
            meanings.append(meaning or own)
        if moved:
            why = "which has no meaning of its own, and the other codes are not indices"
            unclear |= dict.fromkeys(bare, why)
        if unclear:
            spare = listing([values[i] for i in bare if i not in unclear], 30)
            more = f". If the codes are not indices, say it of {spare} too" * bool(spare)
            raise self._refuse(name, codes, values, unclear, more)
        if moved and count > 2:  # Then a code that happens to fit is no index either.
            meanings = [self._told(v) or self._of_kind(_JOBLESS[_word(v.label)]) for v in values]
        said = [
            f"{value.text} = {'un' * meaning[0]}employed"  # type: ignore[index]
            for value, meaning in zip(values, meanings, strict=True)
            if _word(value.text) not in _JOBLESS and meaning != _MISSING
        ]
        if said and (len(bare) < len(values) or values[0].code is None):
            self.reading.facts.append(listing(sorted(said), 8))
        return self._employment("state", name, codes, meanings, coded=bool(bare))

    def flag(self, role: str, name: str) -> Employment:
        codes, values = self._values(name)
        meanings, unclear = [], {}
        for i, value in enumerate(values):
            if (meaning := self._told(value)) is None:
                word, says = _word(value.label), set()
                if value.code in (0, 1):
                    says.add(bool(value.code) == (role == "unemployed"))
                if word in _ANSWERS:
                    says.add(bool(_ANSWERS[word]) == (role == "unemployed"))
                if word in _JOBLESS:
                    says.add(_JOBLESS[word])
                if len(says) != 1:
                    unclear[i] = "and the two disagree" if says else "but it must be 0 or 1"
                    continue
                meaning = self._of_kind(says.pop())
            meanings.append(meaning)
        if unclear:
            raise self._refuse(name, codes, values, unclear)
        return self._employment(role, name, codes, meanings)

    def nearest(self, income: Any) -> tuple[Ints, Any]:
        """The state whose level is nearest each income, and whether it is that level."""
        order = np.argsort(self.levels, kind="stable")
        middles = (self.levels[order][1:] + self.levels[order][:-1]) / 2
        states = order[np.searchsorted(middles, income)]
        pittance = 2 * PITTANCE * self.levels.max()  # It stands for an income of 0.
        return states, np.isclose(income, self.levels[states], rtol=1e-6, atol=pittance)

    def income(self, name: str) -> Employment:
        if len(np.unique(self.levels)) < len(self.levels):
            raise InputError(
                f"{self.table.source} needs the column state: some states have the same "
                "income.levels"
            )
        states, exact = self.nearest(self.table.numbers(name))
        if not exact.all():
            raise self.table.error(
                exact.argmin(),
                f"{self.table.title(name)} is {self.table.cell(name, exact.argmin())}, which is "
                f"not an entry of income.levels. Name a column of states with "
                f"{how_to_name('state')}",
            )
        return Employment("income", name, self.jobless[states], states)

    def check_income(self, found: Employment, name: str) -> None:
        """Stop if income contradicts the states."""
        table, income = self.table, None
        with contextlib.suppress(InputError):
            income = table.numbers(name, optional=True)
        if income is None:
            return
        title, known = table.title(found.name), ~np.isnan(income)
        if found.coded:
            counts = np.bincount(found.states[known])
            seen = np.flatnonzero(counts)
            means = np.bincount(found.states[known], income[known])[seen] / counts[seen]
            means = means[np.argsort(self.levels[seen], kind="stable")]
            if len(np.unique(self.levels[seen])) > 1 and means[0] > means[-1]:
                raise InputError(
                    f"{table.source}: {table.title(name)} is higher in the state that "
                    f"income.levels makes the lowest. {title} must index income.levels; pass the "
                    "settings that go with the file, or say what each code means with --state"
                )
        if found.role in self.reading.named or len(np.unique(self.levels)) < len(self.levels):
            return
        states, exact = self.nearest(income)
        if exact.all() and np.ptp(states) > 0:
            _agree(self.reading, found, Employment("income", name, self.jobless[states], states))


def _word(label: str | None) -> str:
    """A label without the number that Stata's numlabel puts before it."""
    return re.sub(r"^\d+_", "", plain_name(label or ""))


def _agree(reading: Reading, first: Employment, second: Employment) -> None:
    table, wrong = reading.table, first.jobless != second.jobless
    if wrong.any():
        i = wrong.argmax()
        said = [
            f"{table.title(e.name)} is {table.cell(e.name, i)} ({'un' * int(e.jobless[i])}employed)"
            for e in (first, second)
        ]
        other = first if second.role == "income" else second
        raise table.error(
            i,
            f"{said[0]} but {said[1]}; the two disagree in {wrong.sum():,} rows. Choose one, as "
            f"with {how_to_name(other.role, table.title(other.name))}",
        )


def _without_missing(reading: Reading, told: list[Employment], drop: bool) -> list[Employment]:
    """Leave out the rows whose code was said to be missing, or else stop at the first."""
    table, gaps = reading.table, {each.name: each.states == _MISSING[1] for each in told}
    if not (lacking := [name for name in gaps if gaps[name].any()]):
        return told
    if not drop:
        name, i = lacking[0], gaps[lacking[0]].argmax()
        raise table.error(
            i,
            f"{table.title(name)} is {table.cell(name, i)}, which is marked as missing. To go on "
            "without such rows, pass --unbalanced, or unbalanced=True in Python",
        )
    reading.drop(gaps)
    keep = ~np.logical_or.reduce(list(gaps.values()))
    return [dataclasses.replace(e, jobless=e.jobless[keep], states=e.states[keep]) for e in told]


def state_roles(reading: Reading) -> list[str]:
    """The roles that tell the state: those named, or else those present, or else income."""
    named = [role for role in ROLES[:3] if reading.named.get(role) is not None]
    return named or [role for role in ROLES[:3] if reading.candidates(role)] or ["income"]


def read_states(
    reading: Reading, config: Config, states: States | None, unbalanced: bool, indices: bool
) -> Employment:
    """From every column that tells, which must agree, or else only from those that were named."""
    table, interpreter = reading.table, _Interpreter(reading, config, states)
    roles = [role for role in state_roles(reading) if role != "income"]
    names = {role: name for role in roles for name in reading.candidates(role)}
    told = [interpreter.flag(role, name) for role, name in names.items() if role != "state"]
    if "state" in names:
        try:
            told.insert(0, interpreter.state(names["state"]))
        except InputError as error:
            if not told or "state" in reading.named:
                raise
            reason = str(error).removeprefix(table.source).strip(",: ").partition(". Say")[0]
            note(
                f"{table.source}: {table.title(told[0].name)!r} is used, since "
                f"{table.title(names['state'])!r} does not hold income states ({reason})"
            )
    told = _without_missing(reading, told, unbalanced)
    table, incomes = reading.table, reading.candidates("income")
    if not told and not incomes:
        raise reading.absent("state")
    found = told[0] if told else interpreter.income(incomes[0])
    for other in told[1:]:
        _agree(reading, found, other)
    if told and incomes:
        interpreter.check_income(found, incomes[0])
    reading.taken |= {each.role: each.name for each in (found, *told)}
    title = table.title(found.name)
    if interpreter.unmatched:
        labels = listing([repr(label) for label in interpreter.unmatched.values()])
        note(f"{table.source}: a state was given for {labels}, which {title} never holds")
    if indices and (found.states == _OPEN).any():
        i = (found.states == _OPEN).argmax()
        raise table.error(
            i,
            f"{title} is {table.cell(found.name, i)}, but income.levels does not have exactly one "
            f"{'un' * int(found.jobless[i])}employed state. Give its index with "
            f'--state "{table.cell(found.name, i)}=INDEX", or states= in Python',
        )
    share = found.jobless.mean()
    usual = config.income.stationary()[config.income.jobless_states].sum()
    if found.coded and len(told) == 1 and len(table.rows) >= 50 and usual + 0.4 < share < 1:
        note(
            f"{table.source}: by {title}, {share:.0%} of rows are unemployed, against {usual:.0%} "
            "in the model. If its codes are not indices into income.levels, use --state"
        )
    return found
