"""Which kinds of household a study may simulate on several threads at once."""

import threading

from ..agents.kinds.catalogue import Kind

# A scheduler's worker may have several threads. One holds this while it runs a user's class.
USER_CLASS_LOCK = threading.RLock()


def needs_calling_thread(*kinds: Kind) -> bool:
    """Return whether tasks that simulate `kinds` must run one by one on the calling thread.

    That is so if any of them is a user's class, whose code may not be thread-safe. Studies pass
    the answer to `parallel_map` as `serial`.
    """
    return any(household_kind.is_custom for household_kind in kinds)
