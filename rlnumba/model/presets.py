"""Named sets of settings. A preset overrides the paper's defaults, and a user can override it."""

from typing import Any

from .errors import unknown

# The paper's transition matrix, with the two entries of the unemployed's row exchanged.
CORRECTED_ROW: dict[str, Any] = {"income.transition": ((0.9393, 0.0607), (0.608, 0.392))}

_ANCHORED = {"anchor.enabled": True, "network.hidden": 16}

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {},
    # The rate was chosen so that the MPCs at quarter 0 match the paper's: see docs/anchored.md.
    "anchored": _ANCHORED | {"learning.rate": 0.01},
    # Learning that never slows. `estimate` gives this rate for the paper's two MPCs.
    "constant-gain": _ANCHORED | {"learning.rate": 0.0056, "learning.decay": 0.0},
    # The paper's unemployment row the right way round, and two readings that its text allows.
    # We picked those two because they match the paper best on seed 0: see docs/findings.md.
    "corrected": CORRECTED_ROW | {"network.fit_rate": 0.01, "network.inputs": "unit"},
}


def preset_settings(name: str) -> dict[str, Any]:
    """Return a copy of the preset's changes, keyed by "section.key", or raise `InputError`."""
    if not isinstance(name, str) or name not in PRESETS:
        raise unknown("preset", name, PRESETS)
    return dict(PRESETS[name])
