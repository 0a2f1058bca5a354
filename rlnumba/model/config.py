"""The whole configuration. Its defaults are the paper's; docs/settings.md explains each."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .assets import Assets
from .checks import MAX_AGENTS, MAX_PERIODS
from .errors import InputError, note, unknown
from .income import Income, from_chain
from .periods import PERIOD_SETTING, QUARTERLY, Time, converted_settings
from .presets import preset_settings
from .section import Section, setting

MAX_HIDDEN = 1024  # Kernels keep a few rows of this length on the stack.
# The network's settings that anchored learners use too. The rest only concern pre-training.
_USED_WITHOUT_PRETRAINING = (
    "network.hidden",
    "network.precision",
    "network.init",
    "network.first_layer_scale",
)


@dataclass(frozen=True)
class Household(Section):
    """The settings ``household.*``: CRRA preferences and the return on savings.

    `beta` is the discount factor and `interest_rate` the net rate r, both for one period.
    `risk_aversion` is γ, where 1 is log utility.
    """

    beta: float = setting(0.9703, above=0, high=1)
    interest_rate: float = setting(0.00985, above=-1)
    risk_aversion: float = setting(1.0, above=0, high=50)

    @property
    def gross_rate(self) -> float:
        """R = 1 + r."""
        return 1 + self.interest_rate


def most_patient(household: Household, quarters: float = 1) -> float:
    """Return the highest β that estimation or a discount-factor type may use.

    Over a quarter it keeps βR at most 0.998 and β at most 0.999, so that assets and value stay
    finite. A period lasts `quarters`.
    """
    return float(min(0.998**quarters / household.gross_rate, 0.999**quarters))


@dataclass(frozen=True)
class Grid(Section):
    """The settings ``grid.*``: a fitted learner picks its savings from `choices` even points.

    They run from `min_assets`, which is every household's borrowing limit, to `max_assets`.
    """

    min_assets: float = setting(0.0)
    max_assets: float = setting(4.5)
    choices: int = setting(8750, low=2, high=10_000_000)

    def check(self) -> None:
        """Raise `InputError` unless the grid's highest savings are above its lowest."""
        if self.max_assets <= self.min_assets:
            raise InputError(
                f"grid.max_assets ({self.max_assets}) must be above grid.min_assets "
                f"({self.min_assets})"
            )


@dataclass(frozen=True)
class Network(Section):
    """The settings ``network.*``: the two-layer ReLU network for EV, and its pre-training.

    Attributes
    ----------
    hidden, precision
        The units in each hidden layer, and the floating-point type in which households learn.
    inputs, init, first_layer_scale
        How inputs are scaled, how initial weights are drawn, and a factor on the first layer's.
    tolerance
        The largest held-out error in EV that pre-training accepts.
    points, max_assets, batch
        Training points for each income state, their highest savings, and the minibatch size.
    fit_rate, final_fit_rate
        Pre-training's first and last step sizes, between which the step falls geometrically.
    epochs, stop_early
        The length of one attempt, and whether it ends as soon as the tolerance is met.
    attempts, accept_best
        The most attempts, and whether to use the best one if none meets the tolerance.
    """

    hidden: int = setting(80, low=1, high=MAX_HIDDEN)
    precision: str = setting("float64", options=("float64", "float32"))
    inputs: str = setting("standardised", options=("standardised", "raw", "unit"))
    init: str = setting("he", options=("he", "literal"))
    first_layer_scale: float = setting(1.0, above=0)
    tolerance: float = setting(2.5e-3, above=0)
    points: int = setting(500, low=2, high=100_000)
    max_assets: float | None = setting(None, kind=float)
    batch: int = setting(32, low=1, high=100_000)
    fit_rate: float = setting(3e-3, above=0)
    final_fit_rate: float = setting(1e-5, above=0)
    epochs: int = setting(1500, low=1, high=1_000_000)
    stop_early: bool = setting(True)
    attempts: int = setting(30, low=1, high=1000)
    accept_best: bool = setting(False)


@dataclass(frozen=True)
class Learning(Section):
    """The settings ``learning.*``: the TD update, whose step at age t is ``rate * (t + 1) **
    -decay``.

    `optimizer` is Adam or plain SGD. `adam_state` says whether Adam's moments start at zero or
    carry over from pre-training. With `argmax` "dense", every savings point is evaluated; "exact"
    finds the same choice faster.
    """

    rate: float = setting(1.1e-3, low=0)
    decay: float = setting(0.5, low=0)
    optimizer: str = setting("adam", options=("adam", "sgd"))
    adam_state: str = setting("fresh", options=("fresh", "carried"))
    argmax: str = setting("exact", options=("exact", "dense"))


@dataclass(frozen=True)
class Anchor(Section):
    """The settings ``anchor.*``. If `enabled`, EV is the rational EV plus what a network learns.

    The network's first input is `features`, one number for each income state, derived from income
    if None. Its second is ``(x - centre) / scale``, where x is the log of 1 plus savings above the
    borrowing limit in mean incomes. `step` is the savings grid's step in x, and `max_assets` an
    optional cap on savings.
    """

    enabled: bool = setting(False)
    features: tuple[float, ...] | None = setting(None, kind=tuple)
    centre: float = setting(2.0, low=-100, high=100)
    scale: float = setting(1.0, low=1e-3, high=1e3)
    step: float = setting(1e-5, low=1e-7, high=1)
    max_assets: float | None = setting(None, kind=float)


@dataclass(frozen=True)
class Rational(Section):
    """The settings ``rational.*``: the solver's grid `points`, and an optional cap on savings.

    `pessimism` is the factor by which a pessimist overstates each probability of unemployment.
    """

    points: int = setting(3000, low=10, high=100_000)
    max_assets: float | None = setting(None, kind=float)
    pessimism: float = setting(1.5, above=0)


@dataclass(frozen=True)
class Rivals(Section):
    """The settings ``rivals.*``: the one parameter of each model that is compared with learning.

    Discount-factor types span β ± `beta_spread`. `present_bias` is the extra discount on all future
    periods, `splurge` the share of income spent at once, and `experience` the weight of a
    household's past unemployment in its beliefs.
    """

    beta_spread: float = setting(0.05, low=0, high=1)
    present_bias: float = setting(0.9, above=0, high=1)
    splurge: float = setting(0.249, low=0, high=0.99)
    experience: float = setting(1.0, low=0, high=100)


@dataclass(frozen=True)
class Experiment(Section):
    """The settings ``experiment.*``. One replication follows `agents` households for `periods`.

    MPCs are measured from a windfall of `transfer`. `recency` is the exponent λ on the weights of
    the experience index. `classify` says whether households are split by their assets at "each"
    quarter of classification, or always by those at the "start".
    """

    agents: int = setting(50, low=1, high=MAX_AGENTS)
    periods: int = setting(50, low=1, high=MAX_PERIODS)
    transfer: float = setting(0.784, above=0)
    recency: float = setting(1.0, low=-20, high=20)
    classify: str = setting("each", options=("each", "start"))


@dataclass(frozen=True)
class Firm(Section):
    """The settings ``firm.*``: the Cobb-Douglas firm that `equilibrium` uses."""

    capital_share: float = setting(0.36, above=0, high=0.99)
    depreciation: float = setting(0.025, low=0, high=1)


@dataclass(frozen=True, repr=False)
class Config:
    """Every setting, in sections, checked and frozen.

    ``Config()`` is the paper. `preset`, `replace`, `with_income` and `with_period` derive the
    others.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored").replace({"learning.rate": 0.02})
    >>> config.learning.rate
    0.02
    """

    household: Household = field(default_factory=Household)
    income: Income = field(default_factory=Income)
    grid: Grid = field(default_factory=Grid)
    network: Network = field(default_factory=Network)
    learning: Learning = field(default_factory=Learning)
    assets: Assets = field(default_factory=Assets)
    rational: Rational = field(default_factory=Rational)
    experiment: Experiment = field(default_factory=Experiment)
    firm: Firm = field(default_factory=Firm)
    anchor: Anchor = field(default_factory=Anchor)
    rivals: Rivals = field(default_factory=Rivals)
    time: Time = QUARTERLY  # A plain default also serves pickles that lack it.

    def __post_init__(self) -> None:
        """Check the rules that span sections, and raise `InputError` if one fails.

        Every field must be an instance of its section's class. Mean income must be positive, and so
        must `subsistence`: the lowest income plus interest at the borrowing limit. If that is
        exactly 0 because a state pays nothing, such incomes are raised to a tiny floor, with a
        warning; ``object.__setattr__`` is how a frozen dataclass changes a field. No section's
        optional cap on savings may be below the grid's top, and ``anchor.features``, if given,
        needs one number for each income state.
        """
        for section in dataclasses.fields(self):
            if type(getattr(self, section.name)) is not section.type:
                method = "with_period(...)" if section.type is Time else "replace({...})"
                raise InputError(f"set {section.name} with Config().{method}")
        borrowing_limit = self.grid.min_assets
        lowest_income = min(self.income.levels)
        if lowest_income == 0 and self.income.mean() == 0:
            raise InputError(
                "income.levels is 0 in every state that households would ever be in. If they are "
                "born in others, set income.initial"
            )
        if lowest_income == 0 and self.subsistence == 0:
            object.__setattr__(self, "income", self.income.with_income_floor())
            note(
                f"an income of 0 is taken as {min(self.income.levels):.3g}, so that a household "
                "that has run out of assets can still consume"
            )
        if self.subsistence <= 0:
            raise InputError(
                "no feasible consumption in income state "
                f"{self.income.levels.index(lowest_income)}: its level, {lowest_income} in "
                "income.levels, plus interest at the borrowing limit, "
                f"grid.min_assets = {borrowing_limit}, must be positive"
            )
        # These sections set up the neural network, the rational household's solver, and the
        # "anchored" learner, whose network learns a correction to the rational expected value.
        for name in ("network", "rational", "anchor"):
            cap = getattr(self, name).max_assets
            if cap is not None and cap < self.grid.max_assets:
                raise InputError(f"{name}.max_assets must be at least grid.max_assets")
        # That network takes ``features[i]`` as its input in income state i.
        features = self.anchor.features
        if features is not None and len(features) != len(self.income.levels):
            raise InputError(
                f"anchor.features needs one number for each of the {len(self.income.levels)} "
                f"income.levels, not {len(features)}"
            )

    def __repr__(self) -> str:
        """Show only the settings that differ from the paper's."""
        changed = [f"{name}={_short_repr(value)}" for name, value in departures(self).items()]
        return f"Config({', '.join(changed)})"

    @classmethod
    def preset(cls, name: str, periods_per_year: float = 4) -> "Config":
        """Return the paper's settings with the changes of the preset `name`, such as "anchored".

        The preset "paper" changes nothing. Presets are quarterly, and `with_period` converts them
        to any other `periods_per_year`.
        """
        return cls().replace(preset_settings(name)).with_period(periods_per_year)

    @property
    def periods_per_year(self) -> float:
        """How many periods make a year: 4, unless the config was converted by `with_period`."""
        return self.time.periods_per_year

    @property
    def subsistence(self) -> float:
        """What the worst-paid household can consume while it stays at the borrowing limit."""
        return self.household.interest_rate * self.grid.min_assets + min(self.income.levels)

    @property
    def anchored_top(self) -> float:
        """The lower of the anchor's and the rational solver's caps on savings, or infinity.

        It is the most that an anchored household can save: ``grid.max_assets`` does not bind it.
        """
        caps = (self.anchor.max_assets, self.rational.max_assets)
        return min((cap for cap in caps if cap is not None), default=math.inf)

    def bears_on_learners(self, name: str) -> bool:
        """Return False if the setting `name`, as "section.key", is for the other kind of learner.

        Fitted learners, which are the paper's, ignore ``anchor.*``. Anchored learners are not
        pre-trained and have a savings grid of a different kind. So they ignore ``grid.choices``,
        ``learning.adam_state``, and all of ``network.*`` but the width, precision and initial
        weights, which `_USED_WITHOUT_PRETRAINING` lists.
        """
        if self.anchor.enabled:
            for_pretraining = name.startswith("network.") and name not in _USED_WITHOUT_PRETRAINING
            return not for_pretraining and name not in ("grid.choices", "learning.adam_state")
        return not name.startswith("anchor.")

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Return the settings by section, as a TOML file would hold them.

        A quarterly config has no section "time", so that earlier releases can read its files.
        """
        sections = dataclasses.asdict(self)
        if self.time == QUARTERLY:
            del sections["time"]
        return sections

    def replace(self, changes: Mapping[str, Any]) -> "Config":
        """Return a copy with `changes`, given as ``{"learning.rate": 0.002}`` or nested by section.

        An unknown name raises `InputError`. A section's changes are applied together, and the new
        sections too, so settings that must agree, such as income's levels and transition matrix,
        are checked only once all have changed.

        Nothing is converted, so the length of a period can change only if every setting is given,
        as by another config's `to_dict`. Otherwise use `with_period`.
        """
        changes = flatten(changes)
        if changes.keys() >= DEFAULTS.keys():
            changes.setdefault(PERIOD_SETTING, 4)
        elif Time(changes.get(PERIOD_SETTING, self.periods_per_year)) != self.time:
            raise InputError(
                f"changing {PERIOD_SETTING} alone would convert no other setting. Use "
                "--periods-per-year, Config.preset(name, periods_per_year=...) or "
                "config.with_period(...)"
            )
        return self._with_settings(changes)

    def with_period(self, periods_per_year: float) -> "Config":
        """Return the same economy and learner, with every setting converted to another period.

        Discounting, interest, depreciation and the income chain are compounded, and sums of money
        are restated in the new period's pay. The learner's rate follows a fitted rule. An income
        chain with no root that is a transition matrix raises `InputError`.

        Examples
        --------
        >>> rlnumba.Config().with_period(12).grid.max_assets
        13.5
        """
        time = Time(periods_per_year)
        if time == self.time:
            return self
        try:
            changes = converted_settings(flatten(self.to_dict()), self.time, time)
            return self._with_settings(changes | {PERIOD_SETTING: periods_per_year})
        except (InputError, OverflowError) as error:
            raise InputError(
                f"cannot convert to periods_per_year = {periods_per_year:g}: {error}"
            ) from None

    def _with_settings(self, changes: Mapping[str, Any]) -> "Config":
        """Return a checked copy with `changes`, keyed by "section.key", which may be the period."""
        by_section: dict[str, dict[str, Any]] = {}
        for name, value in changes.items():
            section, key = check_setting(name).split(".")
            by_section.setdefault(section, {})[key] = value
        sections = {
            section: dataclasses.replace(getattr(self, section), **section_changes)
            for section, section_changes in by_section.items()
        }
        return dataclasses.replace(self, **sections)

    def with_income(self, chain: Any, *, log: bool | None = None) -> "Config":
        """Return a copy with an income process from QuantEcon, sequence-jacobian or two arrays.

        `chain` is a QuantEcon ``MarkovChain``, sequence-jacobian's ``(levels, stationary,
        transition)``, or ``(levels, transition)``. If `log`, its values are exponentiated; by
        default they are if any is negative, as with QuantEcon's ``tauchen`` and ``rouwenhorst``.
        The `stationary` shares become ``income.initial``, unless the chain itself implies them.
        """
        return dataclasses.replace(self, income=from_chain(chain, log))


def _short_repr(value: Any) -> str:
    """Return a setting's value for display: six digits of a float, or the shape of a long tuple."""
    if isinstance(value, tuple) and len(repr(value)) > 40:
        return f"<{' × '.join(map(str, np.shape(value)))} numbers>"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def flatten(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return `settings` with one level of nesting removed: ``{"a": {"b": 1}}`` gives ``{"a.b":
    1}``.

    Entries whose values are not mappings are kept, with their names as strings.
    """
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        if isinstance(value, Mapping):
            flat.update({f"{name}.{key}": inner for key, inner in value.items()})
        else:
            flat[str(name)] = value
    return flat


def departures(config: Config) -> dict[str, Any]:
    """Return the settings of `config` that differ from the paper's, keyed by "section.key".

    If it is not quarterly, they are its period and what differs from the paper's in that period.
    """
    settings, defaults = flatten(config.to_dict()), defaults_for(config.time)
    return {name: value for name, value in settings.items() if value != defaults.get(name)}


@functools.lru_cache(maxsize=8)
def defaults_for(time: Time) -> Mapping[str, Any]:
    """Return the paper's settings converted to the period `time`, keyed as `DEFAULTS` is."""
    settings = flatten(PAPER.with_period(time.periods_per_year).to_dict())
    return {name: settings[name] for name in DEFAULTS}


def check_setting(name: str) -> str:
    """Return `name` if it is a setting, as "section.key", and otherwise raise `InputError`.

    `DEFAULTS` is keyed by the name of every setting but the period. The error suggests a setting
    with the same key in any section if there is one, and otherwise the nearest spelling.
    """
    names = (*DEFAULTS, PERIOD_SETTING)
    if name in names:
        return name
    for known in names:  # The right key in the wrong section, or in none.
        if known.endswith("." + name.rpartition(".")[2]):
            raise InputError(f"unknown setting {name!r}; did you mean {known!r}?")
    raise unknown("setting", name, names)


PAPER = Config()
DEFAULTS = flatten(PAPER.to_dict())
