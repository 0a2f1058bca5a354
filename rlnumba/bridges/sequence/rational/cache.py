"""The one cache of an economy's large results, all of which can be computed again."""

import functools
from collections.abc import Callable, Hashable
from typing import Concatenate, ParamSpec, Protocol, TypeVar, cast

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Cache:
    """Results, by the function that computed them and its arguments. It may be cleared any time.

    Only functions marked with `cached` read or write it, so each result has its function's type.
    """

    def __init__(self) -> None:
        self._results: dict[str, dict[Hashable, object]] = {}

    def __bool__(self) -> bool:
        return bool(self._results)

    def clear(self) -> None:
        self._results = {}

    def get(self, name: str, key: Hashable, compute: Callable[[], Result], size: int) -> Result:
        """Return the function `name`'s result for the arguments `key`, calling `compute` if new.

        Only that function's latest `size` results are kept.
        """
        results = self._results.setdefault(name, {})
        if key not in results:
            results[key] = compute()
            if len(results) > size:
                del results[next(iter(results))]
        return cast(Result, results[key])


class HasCache(Protocol):
    cache: Cache


Owner = TypeVar("Owner", bound=HasCache)


def cached(
    size: int = 1,
) -> Callable[
    [Callable[Concatenate[Owner, Arguments], Result]],
    Callable[Concatenate[Owner, Arguments], Result],
]:
    """Return a decorator that keeps a function's latest `size` results in ``economy.cache``.

    The function's first argument is the economy, and any others must be hashable.
    """

    def decorate(
        function: Callable[Concatenate[Owner, Arguments], Result],
    ) -> Callable[Concatenate[Owner, Arguments], Result]:
        """Return `function`, wrapped so that it is called only for arguments not in the cache."""
        name = f"{function.__module__}.{function.__qualname__}"

        @functools.wraps(function)
        def lookup(owner: Owner, /, *args: Arguments.args, **named: Arguments.kwargs) -> Result:
            key = (*args, *named.items())
            return owner.cache.get(name, key, lambda: function(owner, *args, **named), size)

        return lookup

    return decorate
