"""``rlnumba jacobian --household``: the learner's settings, the results' files and the summary."""

from typing import TYPE_CHECKING, Any

import click

from rlnumba.model.errors import InputError
from rlnumba.model.presets import preset_settings

from .running import Run, say

if TYPE_CHECKING:
    import pandas as pd

    from rlnumba import Config
    from rlnumba.bridges.sequence.one_asset import HouseholdResults

AGENTS = 4000  # as in `sequence_block`


def _learner(loaded: "Config") -> tuple[dict[str, Any], "Config"]:
    """Return the `settings` for `sequence_block`, and a whole config that records its learner.

    `loaded` has the user's --config and --set on top of a preset, which by default is the paper's.
    The block's default is the anchored preset, so only the settings that the user named are taken
    from it. The file gives the economy, so a setting of anything but the learner is refused. A
    run.json names every setting, and there only those that differ from the preset's are refused.
    """
    from rlnumba import Config
    from rlnumba.bridges.options import LEARNER_SETTINGS, learner_config
    from rlnumba.files.settings import read_run, split_assignment
    from rlnumba.model.config import flatten
    from rlnumba.model.periods import PERIOD_SETTING

    given = click.get_current_context().params
    preset = given["preset"] or "anchored"
    if "anchor.enabled" not in preset_settings(preset):
        raise InputError(
            f"--preset {preset} does not apply with --household, whose learners are anchored. Use "
            "anchored, which is the default, or constant-gain"
        )
    base = Config.preset(preset, loaded.periods_per_year)
    defaults, values = flatten(base.to_dict()), flatten(loaded.to_dict())
    record = read_run(given["config"])
    assigned = [split_assignment(text)[0] for text in given["assignments"]]
    named = [*flatten(record["config"]), *assigned]
    for name in named:
        restated = name == "anchor.enabled" or ("command" in record and name not in assigned)
        harmless = name == PERIOD_SETTING or (restated and values[name] == defaults[name])
        if not (harmless or name in LEARNER_SETTINGS):
            raise InputError(
                f"{name} does not apply with --household, whose file gives the economy of anchored "
                f"learners. You may set {', '.join(LEARNER_SETTINGS)}"
            )
    from_preset = [] if preset == "anchored" else preset_settings(preset)
    settings = {name: defaults[name] for name in from_preset if name in LEARNER_SETTINGS}
    settings |= {name: values[name] for name in named if name in LEARNER_SETTINGS}
    learner = flatten(learner_config(None, settings, loaded.periods_per_year).to_dict())
    return settings, base.replace({name: learner[name] for name in LEARNER_SETTINGS})


def _impcs(jacobian: "pd.DataFrame") -> "pd.DataFrame":
    """Return consumption's response to a transfer at date 0, by `agent` and `period`.

    The rational response is not simulated, so its standard error is 0.
    """
    import pandas as pd

    rows = jacobian.query("output == 'C' and input == 'transfer' and shock_period == 0")
    rational = rows.assign(agent="rational", response=rows["rational"], se=0.0)
    both = pd.concat([rows.assign(agent="learner"), rational], ignore_index=True)
    return both[["agent", "period", "response", "se"]]


def _steady_variables(results: "HouseholdResults") -> dict[str, Any]:
    """Return the steady state under its names in jacobian.mat, such as ``ss_A`` and ``se_ss_A``.

    The distributions ``ss_D`` and ``rational_ss_D`` are (income states, grid points).
    """
    prefixes = {"learners": "ss", "rational": "rational_ss", "se": "se_ss"}
    variables = {
        f"{prefix}_{row['output']}": row[column]
        for _, row in results.steady_state.iterrows()
        for column, prefix in prefixes.items()
    }
    for column in ("learners", "rational"):
        masses = results.distribution.pivot(index="state", columns="assets", values=column)
        variables[f"{prefixes[column]}_D"] = masses.to_numpy()
    return variables


def run_block(
    run: Run,
    path: str,
    file_format: str,
    *,
    horizon: int,
    agents: int | None,
    seed: int,
    lifetime: float | None,
    foresight: bool,
) -> None:
    """Write and summarise the steady state and Jacobians of the household in the file `path`.

    `run.config` is replaced, so that run.json records the learner that ran.
    """
    from rlnumba.bridges.sequence.one_asset import household_jacobians
    from rlnumba.files.household import read_household
    from rlnumba.files.storing.export import marked_with_period, write_csv
    from rlnumba.files.storing.jacobians import write_mat

    settings, run.config = _learner(run.config)
    time = run.config.time
    household = read_household(path, time.periods_per_year)
    results = household_jacobians(
        household,
        horizon,
        agents=agents or AGENTS,
        seed=seed,
        lifetime=lifetime,
        foresight=foresight,
        settings=settings,
        periods_per_year=time.periods_per_year,
    )
    if file_format == "mat":
        labels = {
            "estimator": "sequence_block",
            "foresight": float(foresight),
            "periods_per_year": float(time.periods_per_year),
        }
        write_mat(run.stage / "jacobian.mat", results.jacobian, _steady_variables(results) | labels)
    else:
        for name, table in marked_with_period(results._asdict(), time).items():
            write_csv(run.stage / f"{name}.csv", table)
    run.publish(marked_with_period({"impcs": _impcs(results.jacobian)}, time))
    knowledge = "know a shock's whole path at date 0" if foresight else "foresee no shock"
    say(
        f"Estimator: sequence_block, the rational Jacobian plus a simulated learning effect. "
        f"Households {knowledge}. The learning rate is {run.config.learning.rate:g} a {time.name}."
    )
    say(
        "Budget: c(t) + a(t) = (1 + r(t)) a(t-1) + w(t) y + transfer(t). w multiplies every income "
        "and is 1 in the steady state; it is not a model's wage. transfer is a lump sum, 0 there."
    )
    for row in results.steady_state.itertuples():
        say(
            f"Steady state: {row.output} = {row.learners:.5g} for learners (s.e. {row.se:.2g}), "
            f"and {row.rational:.5g} for rational households"
        )
