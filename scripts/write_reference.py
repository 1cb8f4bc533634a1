"""Write the manual's two generated pages: Python from the docstrings, and keys from conf/.

    uv run scripts/write_reference.py

They are committed, so that they can be read as plain Markdown. A test fails if they are stale.
"""

from pathlib import Path

from reference.keys import keys_page
from reference.python import python_page

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "reference"
_NOTICE = "<!-- Written by scripts/write_reference.py. Edit {}, and run it again. -->\n\n"


def pages() -> dict[Path, str]:
    return {
        FOLDER / "python.md": _NOTICE.format("the docstrings") + python_page(),
        FOLDER / "keys.md": _NOTICE.format("the comments in conf/") + keys_page(),
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
