"""Where cached results live, and what they are called."""

import functools
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from ...kernels.tools.cache import cache_folder as cache_folder

PACKAGE = Path(__file__).parents[2]


def digest(*parts: Any) -> str:
    """A short name for the content of `parts`: anything JSON holds, and arrays."""
    text = json.dumps(parts, sort_keys=True, default=lambda array: np.asarray(array).tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:24]


@functools.cache
def source_digest(*patterns: str) -> str:
    """A name for the package's source files that match `patterns`, so no result outlives them."""
    groups = [sorted(PACKAGE.glob(pattern)) for pattern in patterns]
    assert all(groups), f"one of {patterns} matches no file"
    return digest([path.read_text(encoding="utf-8") for group in groups for path in group])
