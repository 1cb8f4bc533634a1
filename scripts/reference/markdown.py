"""What the generated pages share."""

import re
from collections.abc import Iterable, Sequence

from robustenkf.common.installation import config_directory

_DOCS = config_directory().parent / "docs"


def prose(text: str) -> str:
    """A path such as docs/method.md becomes a link from docs/reference/, under the page's title."""

    def link(path: re.Match[str]) -> str:
        title = re.findall(r"(?m)^# (.*)", (_DOCS / path[1]).read_text(encoding="utf-8"))[0]
        return f"[{title}](../{path[1]})"

    return re.sub(r"docs/([\w/-]+\.md)", link, text)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        flat = (" ".join(prose(cell).split()).replace("|", r"\|") for cell in cells)
        return f"| {' | '.join(flat)} |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])
