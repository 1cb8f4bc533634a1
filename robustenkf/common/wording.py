"""Names and lists, as messages and figures show them."""

from collections.abc import Iterable


def numbered(letter: str, count: int) -> tuple[str, ...]:
    """x1, x2, …: the names of states or inputs that have none."""
    return tuple(f"{letter}{i + 1}" for i in range(count))


def listing(names: Iterable[str], most: int = 30) -> str:
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more or "nothing"
