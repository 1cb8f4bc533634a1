"""A log as a table with a row for each time, whatever its source."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from robustenkf.common.arrays import Array
from robustenkf.common.wording import numbered
from robustenkf.readers.cells import NumberReader
from robustenkf.readers.columns import Roles


@dataclass(frozen=True)
class Table:
    source: str
    names: list[str]  # all that it holds
    roles: Roles
    times: Array | None  # as they were logged: numbers, dates or text
    unit: str  # of the times
    values: dict[str, Array]  # of each state and input: (rows, its width), with NaN for a hole
    labels: Array  # each row's trajectory, or None
    rows: Array  # each row's number in the file
    faults: dict[int, str] = field(default_factory=dict)  # what is wrong with some of the rows

    def stack(self, names: list[str]) -> Array:
        return np.hstack([self.values[name] for name in names])

    def entry_names(self, names: list[str]) -> tuple[str, ...]:
        """A matrix X has the columns X1, X2, …."""
        entries: list[str] = []
        for name in names:
            width = self.values[name].shape[1]
            entries += [name] if width == 1 else numbered(name, width)
        return tuple(entries)


def to_numbers(cells: Array, rows: Array, reader: NumberReader) -> Array:
    """From cells that may mix numbers, text and other objects. NaN stands for no number."""
    if cells.dtype.kind not in "OU":
        return cells
    is_text = np.array([isinstance(cell, str) for cell in cells], dtype=bool)
    numbers = pd.to_numeric(np.where(is_text, np.nan, cells.astype(object)), errors="coerce")
    numbers = numbers.astype(np.result_type(numbers, float))  # which keeps complex ones
    numbers[is_text] = reader(cells[is_text].tolist(), rows[is_text])
    return numbers
