"""The models that are scored on outside facts, and what the studies that score them share."""

import functools
import operator
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from ..agents.kinds.catalogue import KINDS, Agent, Kind, kind, one_or_many
from ..agents.networks.pretraining import missing_fits
from ..experiments.uncertainty import margin
from ..model.checks import MAX_AGENTS, Floats, integer
from ..model.config import DEFAULTS, Config
from ..model.errors import InputError, RlnumbaWarning, note, unknown
from ..model.presets import PRESETS
from ..progress.tasks import task
from ..runtime.threads import parallel_map
from .moments import MIN_SUBSAMPLES
from .parameters import Parameter, declared_parameters
from .thread_safety import needs_calling_thread

Result = TypeVar("Result")


class Model(NamedTuple):
    """A model to be scored."""

    label: str  # its name in tables and figures
    kind: Kind  # of household
    free: Parameter | None  # its one free parameter, if it has one
    settings: dict[str, Any] = {}  # noqa: RUF012  (never mutated) those that define it, as a preset

    def trial_values(self, count: int) -> list[dict[str, float]]:
        """Return `count` changes ``{setting: value}`` that span the free parameter's range evenly.

        `self.free.value` maps [0, 1] onto that range. A model with no free parameter has a single
        trial, which changes nothing.
        """
        if self.free is None:
            return [{}]
        return [{self.free.setting: self.free.value(x)} for x in np.linspace(0, 1, count)]


def _model_of_kind(agent: Agent) -> Model:
    """Return the model for a kind of household, given by name or as a user's class.

    Its free parameter is the first that the kind declares in `free`, or None if it declares none.
    Every model gets one at most, so that the comparison is fair; a kind with more draws a warning.
    """
    household_kind = kind(agent)
    parameters = declared_parameters(household_kind)
    if len(parameters) > 1:
        note(
            f"every model has one free parameter, so {household_kind.name}'s is "
            f"{parameters[0].setting} alone"
        )
    return Model(household_kind.label, household_kind, parameters[0] if parameters else None)


def _learner_model(label: str, low: float, high: float, settings: dict[str, Any]) -> Model:
    """Return learners with these `settings`, whose learning rate is free from `low` to `high`."""
    return Model(label, KINDS["learner"], Parameter("learning.rate", low, high, log=True), settings)


_SGD = {"learning.optimizer": "sgd"}
MODELS = {
    "rational": Model("Rational", KINDS["rational"], Parameter("household.beta", 0.98, 0.92)),
    "learner": _learner_model("Fitted learners", 1e-4, 4e-3, {}),
    "anchored": _learner_model("Anchored learners", 1e-3, 3e-2, PRESETS["anchored"]),
    "constant-gain": _learner_model("Constant gain", 7e-4, 1.9e-2, PRESETS["constant-gain"]),
    **{
        name: _model_of_kind(name) for name in ("types", "present-biased", "splurge", "experienced")
    },
}
# These separate the effect of TD learning from Adam's. They face only the paper's two facts.
WITHOUT_ADAM = {
    "learner-sgd": _learner_model("Fitted, plain SGD", 1e-4, 4e-3, _SGD),
    "anchored-sgd": _learner_model("Anchored, plain SGD", 1e-3, 3e-2, PRESETS["anchored"] | _SGD),
}


class Sampling(NamedTuple):
    """The seed and the sample sizes that all models share."""

    seed: int
    agents: int  # households in each study
    networks: int

    @classmethod
    def checked(cls, seed: int, agents: int, networks: int) -> "Sampling":
        """Return the sampling that a user asks for, or raise `InputError`."""
        networks = integer("networks", networks, 2, 1000)
        seed = integer("seed", seed)
        # There is at least one subsample for each network, and each needs 16 households.
        fewest = 16 * max(networks, MIN_SUBSAMPLES)
        return cls(seed, integer("agents", agents, fewest, MAX_AGENTS), networks)


def mean_and_interval(draws: Floats) -> dict[str, float]:
    """Return the mean of independent `draws`, and the ends of its 95% confidence interval."""
    mean, half_width = float(np.mean(draws)), margin(draws)
    return {"estimate": mean, "low": mean - half_width, "high": mean + half_width}


def distance(gaps: Floats) -> tuple[float, float]:
    """Return a model's root mean square gap D from some facts, and half its 95% interval's width.

    `gaps` is the model less the data, as ``(n independent simulations, facts)``, and D is that of
    the means over simulations. Let s be the standard deviation of the n values of D that each leave
    one simulation out. The jackknife's standard error is (n − 1)·s/√n, and the function `margin`
    returns Student's critical value times s/√n.
    """
    count = len(gaps)
    leave_one_out = np.sqrt((((gaps.sum(axis=0) - gaps) / (count - 1)) ** 2).mean(axis=1))
    return float(np.sqrt((gaps.mean(axis=0) ** 2).mean())), (count - 1) * margin(leave_one_out)


def select_models(models: Any, extra_models: Any) -> dict[str, Model]:
    """Return the models to score by name: `models`, or all `MODELS` if None, then `extra_models`.

    Each argument is one entry or several, and `one_or_many` lists them without repeats. An entry is
    the name of one of our `MODELS`, or a user's class of household. A string such as "file:Class"
    goes the way of classes, where it is refused with advice to pass the class itself. InputError is
    also raised for an unknown name, for a class whose name another model has, and for no entries.
    """
    entries = [*one_or_many(MODELS if models is None else models), *one_or_many(extra_models)]
    selected: dict[str, Model] = {}
    for entry in one_or_many(entries):
        if isinstance(entry, str) and ":" not in entry:
            if entry not in MODELS:
                raise unknown("model", entry, MODELS)
            selected[entry] = MODELS[entry]
            continue
        model = _model_of_kind(entry)
        if model.kind.name in MODELS | WITHOUT_ADAM | selected:
            raise InputError(f"two models are called {model.kind.name}; rename one")
        selected[model.kind.name] = model
    if not selected:
        raise unknown("model", "", MODELS)
    return selected


def _without_learner_preset(config: Config) -> Config:
    """Return `config` with the settings of an anchored learner's preset back at their defaults.

    Each scored model applies its own preset, so one that the user chose must not leak into the
    others. Both "anchored" and "constant-gain" enable the anchor. We undo the second if `config`
    has all of its values, and otherwise the first. A config without an anchor has neither.
    """
    if not config.anchor.enabled:
        return config
    is_constant_gain = config.replace(PRESETS["constant-gain"]) == config
    preset = PRESETS["constant-gain" if is_constant_gain else "anchored"]
    return config.replace({setting: DEFAULTS[setting] for setting in preset})


def config_of(config: Config, model: Model) -> Config:
    """Return `config` with the settings that define `model`. A user's class takes it as it is."""
    if model.kind.is_custom:
        return config
    return _without_learner_preset(config).replace(model.settings)


def run_models(
    models: Mapping[str, Model],
    score: Callable[[str], Result],
    economies: Callable[[Model], Iterable[Config]],
    sampling: Sampling,
    label: str,
) -> dict[str, Result]:
    """Return ``score(name)`` for each of `models`, by name, using all the running call's threads.

    `economies` gives the configs in which a model will need networks. The progress display counts
    the finished models under `label`.
    """
    # Users' classes may not be thread-safe, so they are scored first, one at a time.
    serial_names = [name for name in models if needs_calling_thread(models[name].kind)]
    threaded = {name: model for name, model in models.items() if name not in serial_names}
    results: dict[str, Result] = {}

    def run(name: str) -> None:
        results[name] = score(name)
        scored.advance()

    with (
        task(label, len(models)) as scored,
        threadpool_limits(1, "blas"),
        warnings.catch_warnings(),
    ):
        # The tables mark a missed tolerance, and anchors ignore the fit's settings.
        warnings.filterwarnings("ignore", "pre-training's|.* do not use", RlnumbaWarning)
        parallel_map(run, serial_names, serial=True)
        # Pre-training is slow, so each network that the cache lacks is a task ahead of the models.
        networks_needed = [
            (economy, sampling.networks)
            for model in threaded.values()
            if model.kind.has_network
            for economy in economies(model)
        ]
        tasks: list[Callable[[], object]] = [*missing_fits(networks_needed, sampling.seed)]
        tasks += [functools.partial(run, name) for name in threaded]
        parallel_map(operator.call, tasks)
    return results
