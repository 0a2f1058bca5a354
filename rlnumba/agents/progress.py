"""Progress bars, on stderr."""

from collections.abc import Iterable
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def bar(label: str, shown: bool, total: int | None = None, items: Any = None) -> Any:
    return tqdm(items, label, total, disable=not shown, leave=False, mininterval=0.5, unit="")


def track(
    items: Iterable[Item], label: str, shown: bool, total: int | None = None
) -> Iterable[Item]:
    return bar(label, shown, total, items) if shown else items
