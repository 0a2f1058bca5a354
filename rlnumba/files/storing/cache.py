"""Where cached results live, and what they are called."""

import functools
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from ...kernels.tools.cache import cache_folder as cache_folder

PACKAGE = Path(__file__).parents[2]


def digest(*contents: Any) -> str:
    """Return 24 hex digits of the SHA-256 of `contents`: anything that JSON holds, and arrays."""
    text = json.dumps(contents, sort_keys=True, default=lambda array: np.asarray(array).tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:24]


@functools.cache
def source_digest(*patterns: str) -> str:
    """Return a hash of the package's source files that match the glob `patterns`.

    A cache key that includes it changes with that code, so that no stale result is served.
    """
    groups = [sorted(PACKAGE.glob(pattern)) for pattern in patterns]
    assert all(groups), f"one of {patterns} matches no file"
    return digest([path.read_text(encoding="utf-8") for group in groups for path in group])
