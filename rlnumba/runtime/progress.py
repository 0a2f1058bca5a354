"""Progress bars, on stderr, if the call under way asked for them."""

from collections.abc import Iterable
from typing import Any, TypeVar

from tqdm import tqdm

from .scope import PROGRESS

Item = TypeVar("Item")


def bar(label: str, total: int | None = None, items: Any = None) -> Any:
    hidden = not PROGRESS.get()
    return tqdm(items, label, total, disable=hidden, leave=False, mininterval=0.5, unit="")


def track(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    return bar(label, total, items) if PROGRESS.get() else items
