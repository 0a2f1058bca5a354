"""Named sets of settings. They lie under a user's own, and over the paper's defaults."""

from typing import Any

from .errors import unknown

PRESETS: dict[str, dict[str, Any]] = {
    # The rate was chosen so that the MPCs at quarter 0 match the paper's: see docs/anchored.md.
    "anchored": {"anchor.enabled": True, "network.hidden": 16, "learning.rate": 0.01},
}


def preset_settings(name: str) -> dict[str, Any]:
    if not isinstance(name, str) or name not in PRESETS:
        raise unknown("preset", name, PRESETS)
    return dict(PRESETS[name])
