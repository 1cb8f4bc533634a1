"""For MkDocs: the README is the site's first page."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File


def on_files(files: Any, config: Any) -> None:
    readme = (Path(config.docs_dir).parent / "README.md").read_text(encoding="utf-8")
    content = re.sub(r'(\]\(|src=")docs/', r"\1", readme)
    files.append(File.generated(config, "index.md", content=content))
