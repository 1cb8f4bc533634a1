"""Users' own configuration files, in encodings that Hydra misreads."""

import re
from pathlib import Path

from robustenkf.app.results.cache import digest
from robustenkf.common.atomic import write_text
from robustenkf.common.installation import cache_directory
from robustenkf.errors import InputError
from robustenkf.readers.files import text_encoding

_FLAGS = ("--config-dir", "-cd")


def with_plain_yaml(arguments: list[str]) -> list[str]:
    """Point --config-dir at a UTF-8 copy of its files, if any of them needs one.

    Hydra refuses UTF-16, and a byte-order mark or a leading --- hides `# @package` from it.
    """
    plain: list[str] = []
    for argument in arguments:
        flag, _, folder = argument.partition("=")
        if flag in _FLAGS and folder:
            plain += [flag, str(_plain_copy(Path(folder)))]
        elif plain and plain[-1] in _FLAGS:
            plain.append(str(_plain_copy(Path(argument))))
        else:
            plain.append(argument)
    return plain


def _plain_copy(folder: Path) -> Path:
    if not folder.is_dir():
        raise InputError(f"--config-dir {folder} is not a folder. Check the path.")
    paths = (path for depth in range(3) for path in folder.glob("*/" * depth + "*.yaml"))
    raw = {str(path.relative_to(folder)): path.read_bytes() for path in paths if path.is_file()}
    texts = {name: _plain_text(data, folder / name) for name, data in raw.items()}
    if all(texts[name].encode() == data for name, data in raw.items()):
        return folder
    # The copy is in the cache, since the jobs of a cluster read it again on other machines.
    copy = cache_directory() / "configs" / digest(texts)
    for name, text in texts.items():
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        write_text(copy / name, text)
    return copy


def _plain_text(data: bytes, path: Path) -> str:
    text = data.decode(text_encoding(data), "replace")
    for number, line in enumerate(text.splitlines(), 1):
        if "\ufffd" in line.partition("#")[0]:
            raise InputError(f"{path}, line {number}, is not UTF-8 text. Save the file as UTF-8.")
    return re.sub(r"\A\s*---(?=\s+# *@package)", "", text)
