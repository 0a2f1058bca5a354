"""The warning for a network that was made with other settings than the default `config`."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from ...model.config import PAPER
from ...model.errors import InputError, note
from .network import Network, require_calibration

Function = TypeVar("Function", bound=Callable[..., Any])

# Settings, by the start of their names, that matter once a network exists: for how a household
# chooses and learns, and also for a whole simulation. The rest of ``network.*`` only shapes a fit.
LEARNING = ("learning.", "grid.", "network.precision")
SIMULATION = (*LEARNING, "income.", "assets.", "experiment.", "rational.")


def warns_of_default_config(relevant: tuple[str, ...]) -> Callable[[Function], Function]:
    """Return a decorator for a public function that takes a `network` and a default `config`.

    The default is the paper's settings, whatever the network was made with. So a call that leaves
    `config` out draws a warning, which names the network's other settings among those that start
    with one of `relevant`. A call that passes any `config` draws none. Results are not affected.
    Put it above other decorators, so that the warning points at the user's line.
    """

    def decorate(function: Function) -> Function:
        positions = list(inspect.signature(function).parameters)
        label = function.__qualname__.removesuffix(".__init__")

        @functools.wraps(function)
        def call(*args: Any, **options: Any) -> Any:
            given = dict(zip(positions, args, strict=False)) | options
            if "config" not in given and (names := _dropped(given.get("network"), relevant)):
                note(
                    f"{label} was given no config, so it uses the paper's settings, but the "
                    f"network was made with other values of {', '.join(names)}. Pass the "
                    "network's config, or config=rlnumba.Config() if you mean the paper's"
                )
            return function(*args, **options)

        return cast(Function, call)

    return decorate


def _dropped(network: Any, relevant: tuple[str, ...]) -> list[str]:
    """Return the names, starting with one of `relevant`, of a network's non-paper settings.

    There are none if it records no settings. Nor are there for what is not a network for the
    paper's economy (`require_calibration`), since that is refused with its own message.
    """
    if not isinstance(network, Network) or not network.settings:
        return []
    try:
        require_calibration(network, PAPER)
    except InputError:
        return []
    return [name for name in network.settings if name.startswith(relevant)]
