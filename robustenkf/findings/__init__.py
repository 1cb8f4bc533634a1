"""What a user should be told about a result.

The numerics report a `Finding`: a kind, with its numbers. The modules of this package hold the
words, with Python's argument names in backticks. The command line shows its keys in their place.
"""

from typing import Any

from robustenkf.findings import data

_WORDS = data.WORDS


class _Text(str):
    kind: str
    values: dict[str, Any]


def found(kind: str, **values: Any) -> str:
    text = _Text(_WORDS[kind].format(**values))
    text.kind, text.values = kind, values
    return text
