"""Progress bars on a terminal and in a notebook, and nothing in a log file."""

import sys

from tqdm import tqdm


def progress_bar(description: str, unit: str, total: int | None = None, shown: bool = True) -> tqdm:
    # Rollouts advance by fractions, which the usual format would print in full.
    layout = "{l_bar}{bar}| {n:.0f}/{total} [{elapsed}<{remaining}]" if total else None
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "google.colab", "marimo"))
    hidden = not (shown and (in_notebook or getattr(sys.stderr, "isatty", bool)()))
    return tqdm(
        None,
        description,
        total,
        unit=unit,
        bar_format=layout,
        disable=hidden,
        leave=False,
        delay=0.2,
    )
