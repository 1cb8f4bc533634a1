"""Products of a matrix with a block."""

from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.kernels.jit import helper
from robustenkf.kernels.lanes import load, splat, store

_PANEL = 8  # rows summed side by side: enough independent sums to keep the multipliers busy


def whole_panels(rows: int) -> int:
    """The number of rows that a block needs to receive a product with `rows` rows."""
    return -(-rows // _PANEL) * _PANEL


def to_panels(matrix: Array) -> Array:
    """Lay a matrix out in the order that `multiply` reads it: (panels, columns, 8)."""
    rows, columns = matrix.shape
    padded = np.zeros((whole_panels(rows), columns))
    padded[:rows] = matrix
    return padded.reshape(len(padded) // _PANEL, _PANEL, columns).transpose(0, 2, 1).copy()


@helper
def _panel_product(panel: Array, x: Array, first_column: int) -> Any:
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
    for j in range(first_column, len(panel)):
        m, value = panel[np.uintp(j)], load(x, j)
        s0, s1 = s0 + m[0] * value, s1 + m[1] * value
        s2, s3 = s2 + m[2] * value, s3 + m[3] * value
        s4, s5 = s4 + m[4] * value, s5 + m[5] * value
        s6, s7 = s6 + m[6] * value, s7 + m[7] * value
    return s0, s1, s2, s3, s4, s5, s6, s7


@helper
def multiply(panels: Array, x: Array, out: Array) -> None:
    """out = M x."""
    for p in range(len(panels)):
        for i, row in enumerate(_panel_product(panels[p], x, np.intp(0))):
            store(out, _PANEL * p + i, row)


@helper
def squared_length(triangle: Array, x: Array) -> Any:
    """|U x|², for an upper triangular U in panels. Its zeros are skipped."""
    total = splat(0.0)
    for p in range(len(triangle)):
        for row in _panel_product(triangle[p], x, _PANEL * p):
            total = total + row * row
    return total


@helper
def weighted_squares(weights: Array, x: Array) -> Any:
    """Σ weight · x², in four sums that need not wait for each other."""
    s0 = s1 = s2 = s3 = splat(0.0)
    for i in range(len(weights)):
        s0, s1, s2, s3 = s1, s2, s3, s0 + weights[i] * load(x, i) * load(x, i)
    return (s0 + s1) + (s2 + s3)
