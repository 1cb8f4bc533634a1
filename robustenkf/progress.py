"""Progress bars on a terminal, and nothing in a log file."""

from tqdm import tqdm


def progress_bar(description: str, unit: str, total: int | None = None) -> tqdm:
    # Rollouts advance by fractions, which the usual format would print in full.
    layout = "{l_bar}{bar}| {n:.0f}/{total} [{elapsed}<{remaining}]" if total else None
    return tqdm(
        None, description, total, unit=unit, bar_format=layout, disable=None, leave=False, delay=0.2
    )
