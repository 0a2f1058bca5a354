"""The whole configuration. Its defaults are the paper's; docs/settings.md explains each."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .assets import Assets
from .checks import MAX_AGENTS, MAX_PERIODS
from .errors import InputError, note, unknown
from .income import Income, from_chain
from .presets import preset_settings
from .section import Section, setting

MAX_HIDDEN = 1024  # Kernels keep a few rows of this length on the stack.
_ANY_NETWORK = ("network.hidden", "network.precision", "network.init", "network.first_layer_scale")


@dataclass(frozen=True)
class Household(Section):
    beta: float = setting(0.9703, above=0, high=1)
    interest_rate: float = setting(0.00985, above=-1)
    risk_aversion: float = setting(1.0, above=0, high=50)

    @property
    def gross_rate(self) -> float:
        return 1 + self.interest_rate


def most_patient(household: Household) -> float:
    """The highest beta that a search or a type may take, at which βR stays below 1."""
    return min(0.998 / household.gross_rate, 0.999)


@dataclass(frozen=True)
class Grid(Section):
    min_assets: float = setting(0.0)
    max_assets: float = setting(4.5)
    choices: int = setting(8750, low=2, high=10_000_000)

    def check(self) -> None:
        if self.max_assets <= self.min_assets:
            raise InputError(
                f"grid.max_assets ({self.max_assets}) must be above grid.min_assets "
                f"({self.min_assets})"
            )


@dataclass(frozen=True)
class Network(Section):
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
    rate: float = setting(1.1e-3, low=0)
    decay: float = setting(0.5, low=0)
    optimizer: str = setting("adam", options=("adam", "sgd"))
    adam_state: str = setting("fresh", options=("fresh", "carried"))
    argmax: str = setting("exact", options=("exact", "dense"))


@dataclass(frozen=True)
class Anchor(Section):
    enabled: bool = setting(False)
    features: tuple[float, ...] | None = setting(None, kind=tuple)
    centre: float = setting(2.0, low=-100, high=100)
    scale: float = setting(1.0, low=1e-3, high=1e3)
    step: float = setting(1e-5, low=1e-7, high=1)
    max_assets: float | None = setting(None, kind=float)


@dataclass(frozen=True)
class Rational(Section):
    points: int = setting(3000, low=10, high=100_000)
    max_assets: float | None = setting(None, kind=float)
    pessimism: float = setting(1.5, above=0)


@dataclass(frozen=True)
class Rivals(Section):
    beta_spread: float = setting(0.05, low=0, high=1)
    present_bias: float = setting(0.9, above=0, high=1)
    splurge: float = setting(0.249, low=0, high=0.99)
    experience: float = setting(1.0, low=0, high=100)


@dataclass(frozen=True)
class Experiment(Section):
    agents: int = setting(50, low=1, high=MAX_AGENTS)
    periods: int = setting(50, low=1, high=MAX_PERIODS)
    transfer: float = setting(0.784, above=0)
    recency: float = setting(1.0, low=-20, high=20)
    classify: str = setting("each", options=("each", "start"))


@dataclass(frozen=True)
class Firm(Section):
    capital_share: float = setting(0.36, above=0, high=0.99)
    depreciation: float = setting(0.025, low=0, high=1)


@dataclass(frozen=True, repr=False)
class Config:
    """Every setting, in sections, checked and frozen.

    ``Config()`` is the paper. `preset`, `replace` and `with_income` derive the others.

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

    def __post_init__(self) -> None:
        for section in dataclasses.fields(self):
            if type(getattr(self, section.name)) is not section.default_factory:
                raise InputError(f"set {section.name} with Config().replace({{...}})")
        limit, lowest = self.grid.min_assets, min(self.income.levels)
        if lowest == 0 and self.income.mean() == 0:
            raise InputError(
                "income.levels is 0 in every state that households would ever be in. If they are "
                "born in others, set income.initial"
            )
        if lowest == 0 and self.subsistence == 0:
            object.__setattr__(self, "income", self.income.with_pittance())
            note(
                f"an income of 0 is taken as {min(self.income.levels):.3g}, so that a household "
                "that has run out of assets can still consume"
            )
        if self.subsistence <= 0:
            raise InputError(
                f"no feasible consumption in income state {self.income.levels.index(lowest)}: "
                f"its level, {lowest} in income.levels, plus interest at the borrowing limit, "
                f"grid.min_assets = {limit}, must be positive"
            )
        for name in ("network", "rational", "anchor"):
            top = getattr(self, name).max_assets
            if top is not None and top < self.grid.max_assets:
                raise InputError(f"{name}.max_assets must be at least grid.max_assets")
        given = self.anchor.features
        if given is not None and len(given) != len(self.income.levels):
            raise InputError(
                f"anchor.features needs one number for each of the {len(self.income.levels)} "
                f"income.levels, not {len(given)}"
            )

    def __repr__(self) -> str:
        """The settings that are not the paper's."""
        changed = [f"{name}={_brief(value)}" for name, value in departures(self).items()]
        return f"Config({', '.join(changed)})"

    @classmethod
    def preset(cls, name: str) -> "Config":
        """The defaults, changed by a named set of settings."""
        return cls().replace(preset_settings(name))

    @property
    def subsistence(self) -> float:
        """What the worst-paid household can consume while it stays at the borrowing limit."""
        return self.household.interest_rate * self.grid.min_assets + min(self.income.levels)

    @property
    def anchored_top(self) -> float:
        """The most that an anchored household can save. Like a rational one, it has no grid top."""
        caps = (self.anchor.max_assets, self.rational.max_assets)
        return min((cap for cap in caps if cap is not None), default=math.inf)

    def bears_on_learners(self, name: str) -> bool:
        """Whether this config's learners, fitted or anchored, use the setting `name`."""
        if self.anchor.enabled:
            fitting = name.startswith("network.") and name not in _ANY_NETWORK
            return not fitting and name not in ("grid.choices", "learning.adam_state")
        return not name.startswith("anchor.")

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """The settings by section, as a TOML file would hold them."""
        return dataclasses.asdict(self)

    def replace(self, changes: Mapping[str, Any]) -> "Config":
        """A copy with `changes`, given as ``{"learning.rate": 0.002}`` or nested by section."""
        grouped: dict[str, dict[str, Any]] = {}
        for name, value in flatten(changes).items():
            section, key = check_setting(name).split(".")
            grouped.setdefault(section, {})[key] = value
        sections = {
            section: dataclasses.replace(getattr(self, section), **keys)
            for section, keys in grouped.items()
        }
        return dataclasses.replace(self, **sections)

    def with_income(self, chain: Any, *, log: bool | None = None) -> "Config":
        """A copy with another library's income process.

        `chain` is a QuantEcon ``MarkovChain``, sequence-jacobian's ``(levels, stationary,
        transition)``, or ``(levels, transition)``. If `log`, its values are exponentiated; by
        default they are if any is negative, as with QuantEcon's ``tauchen`` and ``rouwenhorst``.
        The shares in the middle become ``income.initial``, unless the chain itself implies them.
        """
        return dataclasses.replace(self, income=from_chain(chain, log))


def _brief(value: Any) -> str:
    if isinstance(value, tuple) and len(repr(value)) > 40:
        return f"<{' × '.join(map(str, np.shape(value)))} numbers>"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def flatten(settings: Mapping[str, Any]) -> dict[str, Any]:
    """``{"a": {"b": 1}}`` as ``{"a.b": 1}``."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        if isinstance(value, Mapping):
            flat.update({f"{name}.{key}": inner for key, inner in value.items()})
        else:
            flat[str(name)] = value
    return flat


def departures(config: Config) -> dict[str, Any]:
    """The settings that are not the paper's."""
    ours = flatten(config.to_dict())
    return {name: value for name, value in ours.items() if value != DEFAULTS[name]}


def check_setting(name: str) -> str:
    if name in DEFAULTS:
        return name
    for known in DEFAULTS:  # The right key in the wrong section, or in none.
        if known.endswith("." + name.rpartition(".")[2]):
            raise InputError(f"unknown setting {name!r}; did you mean {known!r}?")
    raise unknown("setting", name, DEFAULTS)


PAPER = Config()
DEFAULTS = flatten(PAPER.to_dict())
