"""Run every code block of the manual, and check or redraw what its pages show.

    uv run --group examples scripts/run_docs.py [--redraw] [PAGE ...]

Each page runs in an empty folder of its own, beside a copy of docs/examples. Its blocks run in
order, and its Python blocks share their variables.

- A block that has a comment with just a file's name is saved as that file.
- A `text` block holds what the block before it prints.
- The picture docs/figures/PAGE/NAME is the file NAME that the code of PAGE.md writes. For a
  README.md, PAGE is its folder.
"""

import argparse
import contextlib
import io
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_BLOCK = re.compile(r"^( *)```(?P<language>\w*)\n(?P<code>.*?)^\1```$", re.MULTILINE | re.DOTALL)
_FILE_NAME = re.compile(r"^(?:#|//) ([\w/]+\.\w+)$", re.MULTILINE)
_NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?")
_RUN_BY_CI = "<!-- .ci/run runs these commands in the checkout. -->\n"
_OCTAVE = "pkg load control; save_default_options('-v7');\n"  # to act as MATLAB does
_TOLERANCE = {"rel_tol": 0.05, "abs_tol": 1e-6}  # printed numbers depend on the processor


class PageError(Exception):
    """A block failed, or the page does not show what its code gives."""


def run_block(language: str, code: str, variables: dict[str, Any]) -> str:
    """Returns what the block prints."""
    if name := _FILE_NAME.search(code):
        Path(name[1]).parent.mkdir(parents=True, exist_ok=True)
        Path(name[1]).write_text(code, encoding="utf-8")
        return ""
    if language == "python":
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, variables)
        return printed.getvalue()
    commands = {"sh": ["bash", "-ec", code], "matlab": ["octave-cli", "--eval", _OCTAVE + code]}
    if language not in commands:
        raise PageError(f"A block of {language!r} cannot be run. Name it as a file.")
    return subprocess.run(commands[language], check=True, stdout=subprocess.PIPE, text=True).stdout


def agree(shown: str, printed: str) -> bool:
    """Whether the words are the same, and the numbers nearly so."""
    words = [_NUMBER.sub("0", text).split() for text in (shown, printed)]
    numbers = [[float(n.replace(",", "")) for n in _NUMBER.findall(t)] for t in (shown, printed)]
    return words[0] == words[1] and all(map(partial(math.isclose, **_TOLERANCE), *numbers))


def run_blocks(text: str, redraw: bool) -> str:
    """Returns the page's text, with what its blocks have printed now."""
    variables: dict[str, Any] = {"__name__": "__main__"}
    printed = ""

    def run(block: re.Match[str]) -> str:
        nonlocal printed
        language, code = block["language"], re.sub(rf"(?m)^{block[1]}", "", block["code"])
        if language == "text":
            if not redraw and not agree(code, printed):
                raise PageError(f"The page shows\n{code}but its code prints\n{printed}")
            return f"```text\n{printed}```"
        if not text.endswith(_RUN_BY_CI, 0, block.start()):
            printed = run_block(language, code, variables)
        return block[0]

    return _BLOCK.sub(run, text)


def pictures_of(page: Path) -> dict[str, Path]:
    """Those that this page's code must write, whichever page shows them, and where each is kept."""
    manual = "".join(other.read_text(encoding="utf-8") for other in PAGES)
    folder = f"figures/{page.parent.name if page.stem == 'README' else page.stem}"
    names = re.findall(rf"{re.escape(folder)}/([\w/.]+\.\w+)", manual)
    return {name: ROOT / "docs" / folder / name for name in names}


def run_page(page: Path, pictures: dict[str, Path], redraw: bool) -> bool:
    """Returns whether all went well."""
    start, text = time.perf_counter(), page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "docs" / "examples", folder, dirs_exist_ok=True)
        sys.path.insert(0, folder)
        try:
            fresh = run_blocks(text, redraw)
            if missing := [name for name in pictures if not Path(name).exists()]:
                raise PageError(f"Its code does not draw {', '.join(missing)}.")
        except Exception:
            print(f"FAILED {page.relative_to(ROOT)}\n{traceback.format_exc()}", flush=True)
            return False
        if redraw:
            if fresh != text:
                page.write_text(fresh, encoding="utf-8")
            for name, target in pictures.items():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(name, target)
    print(f"ok {page.relative_to(ROOT)} ({time.perf_counter() - start:.0f} s)", flush=True)
    return True


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("pages", nargs="*", type=Path, metavar="PAGE", help="default: all")
    parser.add_argument("--redraw", action="store_true", help="replace pictures and printed text")
    options = parser.parse_args()
    pages = [page.resolve() for page in options.pages] or PAGES
    pages = [page for page in pages if _BLOCK.search(page.read_text(encoding="utf-8"))]
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    pictures = [pictures_of(page) for page in pages]  # before any page is being rewritten
    with ProcessPoolExecutor(2, max_tasks_per_child=1) as pool:  # a fresh Python for each page
        results = list(pool.map(partial(run_page, redraw=options.redraw), pages, pictures))
    print(f"pages: {sum(results)} passed, {results.count(False)} failed")
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
