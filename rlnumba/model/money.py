"""Whether the settings that are sums of money are in the same unit as pay."""

from .config import DEFAULTS, Config
from .errors import note

OTHER_UNIT = 5  # Mean pay this many times above or below 1 is not in the paper's unit.
_POWERS = {"grid.max_assets": 1, "experiment.transfer": 1, "assets.unit": -1}


def note_money(config: Config) -> None:
    """Name the defaults that suppose a quarter's pay of about 1, if it is far from that."""
    pay = config.income.mean()
    if 1 / OTHER_UNIT < pay < OTHER_UNIT:
        return
    unit, advice = config.income.levels[config.income.employed_state], []
    for name, power in _POWERS.items():
        section, key = name.split(".")
        if getattr(getattr(config, section), key) == DEFAULTS[name]:
            advice.append(f"{name} from {DEFAULTS[name]:g} to {DEFAULTS[name] * unit**power:.6g}")
    if advice:
        note(
            f"mean income is {pay:.6g}, but other sums of money are still set for pay of about 1, "
            "so assets and MPCs are not comparable with the paper's. To keep its proportions, "
            f"change {', '.join(advice)}"
        )
