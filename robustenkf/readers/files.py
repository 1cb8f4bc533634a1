"""What all readers share: the size limit, and the decoding of text."""

import codecs
from pathlib import Path
from typing import Any

from robustenkf.errors import InputError

SIZE_LIMIT = 500 * 10**6
"""Bytes, of a file and of the arrays that it unpacks to."""


def require_file(path: Path) -> None:
    if not path.is_file():
        problem = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}. Check `path`; it is relative to {Path.cwd()}.")
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    require_size(path, path.stat().st_size)


def require_size(path: Path | str, size: float) -> None:
    if size > SIZE_LIMIT:
        raise InputError(
            f"{path} holds {size / 1e6:,.0f} MB, past the size limit of {SIZE_LIMIT / 1e6:.0f} MB. "
            "Keep fewer rows or states."
        )


def _as_windows(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


OR_WINDOWS = "robustenkf-or-cp1252"
"""An error handler: a byte that is not UTF-8 is taken from Windows's Western code page."""
codecs.register_error(OR_WINDOWS, _as_windows)


def text_encoding(head: bytes) -> str:
    """From a byte-order mark, or from the zero bytes of UTF-16 that lacks one."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8-sig"
