"""Warn if income is in another currency than the settings that are sums of money."""

from .config import Config, defaults_for
from .errors import note

_OTHER_CURRENCY_RATIO = 5  # Mean income this many times above or below 1 is not the paper's.
# Each of these settings scales with this power of income.
_POWER_OF_INCOME = {"grid.max_assets": 1, "experiment.transfer": 1, "assets.unit": -1}


def note_money(config: Config) -> None:
    """Warn if income is far from 1 while other sums of money keep defaults that suppose it is 1.

    Far means that mean income is off by a factor of `_OTHER_CURRENCY_RATIO` (5) or more. For each
    setting in `_POWER_OF_INCOME` that still has the paper's value, for the config's period, the
    warning advises that value times the employed's income to the given power. The power is 1 for
    amounts of money, and -1 for ``assets.unit``, which is dollars per model unit.
    """
    mean_income = config.income.mean()
    if 1 / _OTHER_CURRENCY_RATIO < mean_income < _OTHER_CURRENCY_RATIO:
        return
    employed_income = config.income.levels[config.income.employed_state]
    defaults, advice = defaults_for(config.time), []
    for name, power in _POWER_OF_INCOME.items():
        section, key = name.split(".")
        if getattr(getattr(config, section), key) == defaults[name]:
            rescaled = defaults[name] * employed_income**power
            advice.append(f"{name} from {defaults[name]:g} to {rescaled:.6g}")
    if advice:
        note(
            f"mean income is {mean_income:.6g}, but other sums of money are still set for pay of "
            "about 1, so assets and MPCs are not comparable with the paper's. To keep its "
            f"proportions, change {', '.join(advice)}"
        )
