"""Progress bars on a terminal, and nothing in a log file."""

from tqdm import tqdm


def progress_bar(description: str, unit: str, total: int | None = None) -> tqdm:
    return tqdm(desc=description, unit=unit, total=total, disable=None, leave=False, delay=0.2)
