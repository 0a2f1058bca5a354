"""Simulated households who do not learn, against the wrapped block itself."""

from typing import Any

import numpy as np
import pandas as pd
from sequence_jacobian import ImpulseDict

from ...model.checks import MAX_PERIODS, Floats, integer
from ...model.errors import InputError, note
from ...progress.tasks import track
from .dynasties import Design, Dynasties
from .economy import Economy
from .measures import measure
from .paths import LUCK
from .sizing import largest_change, small_change, strength
from .steady import settle
from .views import error

TOLERANCE = 0.15  # of the library's peak, beside the noise: it draws lots between grid points
_AGENTS = 8000  # at least


def bare_check(
    economy: Economy, design: Design, names: Any, horizon: int, mapping: Any
) -> pd.DataFrame:
    horizon = integer("T", horizon, 2, MAX_PERIODS)
    frozen = design.config.replace({"learning.rate": 0})
    design = design._replace(
        config=frozen, control_variate=False, agents=max(design.agents, _AGENTS)
    )
    steady, people = settle(economy, design)
    outputs = economy.outputs
    own = {o: np.array([economy.ss[o.upper()]]) for o in outputs}
    cases = {"steady state": (own, steady.wedge[:, None])}
    baseline = measure(economy, people.branch(), [economy.day] * horizon, LUCK).wedge
    for name in track(names or [n for n in economy.inputs if _shockable(economy, n)], "input"):
        own, wedge = _responses(economy, people, steady.start, name, horizon, outputs)
        cases[mapping @ name] = own, wedge - baseline
    rows = []
    for case, (own, by_group) in cases.items():
        for o in outputs:
            ours = by_group[..., economy.columns.index(o)]
            gaps, noise = np.abs(ours.mean(axis=0) - own[o]), error(ours)
            size = float(np.vdot(economy.mass, np.abs(economy.values[o])))
            # A mean can be near zero while the households in it are not.
            peak = max(
                np.abs(own[o]).max(), size * (1.0 if case == "steady state" else 1e-3), 1e-12
            )
            t = int(gaps.argmax())
            row = {"input": case, "output": mapping @ o.upper(), "library": own[o][t]}
            row |= {"simulated": ours[:, t].mean(), "se": noise[t], "gap": gaps[t] / peak}
            rows.append(row | {"agrees": bool((gaps <= TOLERANCE * peak + 4 * noise).all())})
    table = pd.DataFrame(rows)
    if not table["agrees"].all():
        wrong = ", ".join(
            f"{row.output} ({row.input})" for row in table[~table["agrees"]].itertuples()
        )
        note(
            f"simulated households do not follow the block in {wrong}. If finer grids do not close "
            "the gap, do not trust learners' answers for these"
        )
    return table


def _shockable(economy: Economy, name: str) -> bool:
    if np.ndim(economy.inputs[name]) or isinstance(economy.inputs[name], bool | str):
        return False
    try:
        economy.date(economy.day.outlook, {name: small_change(economy, name)}, True)
    except Exception:  # It moves a grid, or is a number of points.
        return False
    return True


def _responses(
    economy: Economy, people: Dynasties, start: Floats, name: str, horizon: int, outputs: list[str]
) -> tuple[dict[str, Floats], Floats]:
    if np.ndim(economy.inputs[name]):
        raise InputError(f"only a number can be checked, and {name} is an array")
    shape, tiny = 0.8 ** np.arange(horizon), small_change(economy, name)
    felt = strength(economy, start, economy.days({name: tiny * shape}, True))
    changes = {name: shape * min(tiny / max(felt, 1e-300), largest_change(economy, name)) / 2}
    block = economy.block
    wanted = block.make_ordered_set([o.upper() for o in outputs])
    own = block._impulse_nonlinear(economy.ss, ImpulseDict(changes), wanted, [], None)
    simulated = measure(economy, people.branch(), economy.days(changes, True), LUCK).wedge
    return {o: own[o.upper()] for o in outputs}, simulated
