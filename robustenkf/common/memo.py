"""The hook through which a caller may store the results of the library's costly, pure stages."""

import contextlib
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

from robustenkf.common.context import setting

Result = TypeVar("Result")
"""Arrays, plain values and the package's dataclasses, in any lists, tuples and dicts."""


class Store(Protocol):
    def __call__(self, stage: str, key: Any, compute: Callable[[], Result]) -> Result:
        """What `compute` returns, or returned for the same stage and key."""


_store: ContextVar[Store | None] = ContextVar("store", default=None)


def storing_in(store: Store) -> contextlib.AbstractContextManager[None]:
    """Outside such a block, the library stores nothing."""
    return setting(_store, store)


def stored_result(stage: str, key: Any, compute: Callable[[], Result]) -> Result:
    """`compute` must depend on nothing but the key."""
    store = _store.get()
    return store(stage, key, compute) if store else compute()
