"""All that a block has solved and simulated, which its copies share and threads take in turn."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from ...model.config import Config
from .learning.jackknife import RATIONAL, answering, disturb_running
from .learning.jacobian import Jacobians
from .learning.nonlinear import NonlinearPaths
from .learning.panel import PanelSettings
from .learning.steady_state import SteadyStates
from .rational.economy import Household
from .rational.memory import Economies


class Options(NamedTuple):
    """The arguments of `sequence_block`, once checked."""

    asset: str | None
    utility: Callable[..., Any] | None
    settings: PanelSettings
    other_learners: Mapping[str, Config]  # those that fit the paper's MPCs equally well
    foresight: bool
    reuse: bool
    threads: int | None
    progress: bool | None


class Simulations(NamedTuple):
    """All that has been simulated for one kind of learner."""

    steady_states: SteadyStates
    jacobians: Jacobians
    paths: NonlinearPaths


class Memory:
    """The state of a block. Its renamed, remapped and deep copies share it."""

    def __init__(self, het_block: Any, options: Options) -> None:
        self.options = options
        self.economies = Economies(Household(het_block, options.asset, options.utility))
        self.by_learner: dict[str | None, Simulations] = {}  # None is the block's own learner
        self.issued: set[bytes] = set()  # digests of the Jacobians given out outside any `compute`
        self.first_calibration: Any = None  # kept for `block.asset`, if nothing is simulated
        self.loaded_example: Any = None  # the steady state by which the last file was recognised
        self._lock = threading.RLock()

    def __deepcopy__(self, memo: Any) -> "Memory":
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle, all but the lock, once no thread is changing it."""
        disturb_running()
        with self._lock:
            return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Keep other threads out during one call to the block, which checks the model afresh."""
        with answering(), self._lock:
            self.economies.begin_call()
            yield

    def settings(self, learner: str | None) -> PanelSettings:
        """Return how the block's own learner (None), another, or `RATIONAL` ones are simulated."""
        settings = self.options.settings
        if learner == RATIONAL:
            return settings.without_learning(control_variate=True)
        if learner is not None:
            return settings._replace(config=self.options.other_learners[learner])
        return settings

    def simulations(self, learner: str | None) -> Simulations:
        """Return a learner's simulations, which start empty.

        When a learner is first used, the panels of the others but the block's own are freed, to
        bound memory.
        """
        if learner not in self.by_learner:
            for name in self.by_learner.keys() - {None}:
                self.by_learner[name].steady_states.free_panels()
            steady_states = SteadyStates(self.economies, self.settings(learner), self.options.reuse)
            jacobians = Jacobians(self.economies, steady_states, self.options.foresight)
            paths = NonlinearPaths(jacobians)
            self.by_learner[learner] = Simulations(steady_states, jacobians, paths)
        return self.by_learner[learner]
