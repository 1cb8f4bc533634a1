"""A controller, written for use outside Python."""

from pathlib import Path

from robustenkf.common.atomic import replacing
from robustenkf.common.checks import checked, optional
from robustenkf.control.law import Law
from robustenkf.errors import InputError
from robustenkf.export.c import c_name, c_source
from robustenkf.export.mat import mat_file, mat_warnings

_FORMATS = {".c": "c", ".h": "c", ".mat": "mat"}


def export_law(law: Law, path: Path, kind: str | None, name: str | None) -> list[str]:
    """Returns any warnings. A failure changes no file.

    `kind` is "c" or "mat", and by default follows the suffix.
    """
    named = _FORMATS.get(path.suffix.lower())
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as controller.{kind or 'c'}.")
    if not (kind := kind or named):
        raise InputError(f"{path} names no format. End it in .c for C, or in .mat for MATLAB.")
    if named and named != kind:
        raise InputError(f"{path} is named as a file of another format. End it in .{kind}.")
    if not named and path.exists():  # such as the controller.npz that is being exported
        raise InputError(f"{path} exists, and is no .{kind} file. Choose another name.")
    if checked("The name", name, optional(c_name)) and kind != "c":
        raise InputError(f"A name is for functions in C, but {path} is for MATLAB. Leave it out.")
    is_header = path.suffix.lower() == ".h"
    content = c_source(law, name, is_header).encode() if kind == "c" else mat_file(law)
    try:
        with replacing(path) as file:
            file.write(content)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path} cannot be written, since its folder does not exist.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another.") from None
    return mat_warnings(law) if kind == "mat" else []
