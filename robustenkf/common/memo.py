"""The hook through which a caller may store the results of the library's costly, pure stages."""

from collections.abc import Callable
from typing import Any

Entry = dict[str, Any]  # arrays, and anything that JSON can hold

Memo = Callable[[str, Any, Callable[[], Entry]], Entry]
"""memo(kind, key, compute) returns what `compute` does, or did for the same kind and key."""


def no_memo(kind: str, key: Any, compute: Callable[[], Entry]) -> Entry:
    return compute()
