"""One ETDRK4 step of a batch of fields on a square. `systems.pde.planar` has the same in NumPy.

A 2-D transform is a complex one down each column of modes, then a real one along each row. Only
the columns that hold modes are transformed, and a padded row is multiplied out and taken back
while it is in the first-level cache, so the padded grid is never stored. Modes lie column after
column.
"""

from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.kernels.fft import (
    FFTPlan,
    apply_polynomial,
    scramble,
    to_grid,
    to_modes,
    unscramble,
)
from robustenkf.kernels.jit import helper, kernel
from robustenkf.kernels.lanes import LANES, load_complex, splat, store, store_complex
from robustenkf.kernels.matrices import multiply
from robustenkf.kernels.stepper import Scratch, make_etdrk4


class Transform(NamedTuple):
    """Between the modes and a grid, which may be padded."""

    rows: FFTPlan
    columns: FFTPlan  # of twice the length, so that its complex signal is a whole column
    places: Array  # of each of a column's modes in that signal
    kept: Array  # what each mode is multiplied by on the way to the grid
    factors: Array  # and on the way back


class PlanarModel(NamedTuple):
    forcing: Array  # B's modes, in panels
    weights: Array  # (modes, 6), from systems.pde.spectral.etdrk4_weights
    degree: int  # of the nonlinearity: 2, 3, or 0 if there is none
    square: float  # a cubic's coefficient of z², over that of z³
    padded: Transform  # its factors hold the outer symbol times the leading coefficient
    plain: Transform
    row_of_y: Array  # where `plain` holds each row of the grid
    row_of_x: Array  # and each point of a row


@helper
def _split(transform: Transform, grid: Array) -> tuple[Array, Array]:
    """Working memory for one line of the grid, and for the modes of all its rows."""
    end = 2 * len(transform.columns.roots) + 2
    return grid[:end], grid[end:]


@helper
def _to_rows(transform: Transform, modes: Array, line: Array, rows: Array) -> None:
    """Transform the columns, which leaves each row of the grid as its modes along x."""
    height, width = len(transform.columns.roots), len(transform.rows.merge)
    for column in range(width):
        for i in range(2 * height):
            store(line, i, splat(0.0))
        for i, place in enumerate(transform.places):
            k = column * len(transform.places) + i
            # Mode k goes to place −k, which turns the forward transform into the inverse one.
            mirror = height - place if place else place
            store_complex(line, mirror, transform.kept[k] * load_complex(modes, k))
        scramble(transform.columns, line)
        for i in range(height):
            store_complex(rows, i * width + column, load_complex(line, i))


@helper
def _from_rows(transform: Transform, rows: Array, line: Array, modes: Array) -> None:
    """The way back."""
    height, width = len(transform.columns.roots), len(transform.rows.merge)
    for column in range(width):
        for i in range(height):
            store_complex(line, i, load_complex(rows, i * width + column))
        unscramble(transform.columns, line, np.intp(1))
        for i, place in enumerate(transform.places):
            k = column * len(transform.places) + i
            store_complex(modes, k, transform.factors[k] * load_complex(line, place))


@helper
def _nonlinearity(model: PlanarModel, modes: Array, out: Array, grid: Array) -> None:
    """out = the coefficients of outer(polynomial(z)). It may be the same block as `modes`."""
    if not model.degree:
        for i in range(2 * len(model.weights)):
            store(out, i, splat(0.0))
        return
    padded = model.padded
    line, rows = _split(padded, grid)
    _to_rows(padded, modes, line, rows)
    for i in range(len(padded.columns.roots)):
        row = rows[2 * len(padded.rows.merge) * i :]
        apply_polynomial(padded.rows, row, row, line, model.square, model.degree == 3)
    _from_rows(padded, rows, line, out)


_etdrk4 = make_etdrk4(_nonlinearity)


@kernel
def step_fields(
    model: PlanarModel, z: Array, u: Array, out: Array, x: Array, scratch: Scratch
) -> None:
    """out = the fields z (batch, y, x) one step later, under the held inputs u."""
    plain = model.plain
    (line, rows), width = _split(plain, scratch.grid), 2 * len(plain.rows.merge)
    for first in range(0, len(z), LANES):
        lanes = min(LANES, len(z) - first)
        for lane in range(LANES):  # spare lanes repeat the last member
            for i in range(u.shape[1]):
                x[i, lane] = u[first + min(lane, lanes - 1), i]
        multiply(model.forcing, x, scratch.result)
        for j, row in enumerate(model.row_of_y):
            for lane in range(LANES):
                values = z[first + min(lane, lanes - 1), j]
                for i, place in enumerate(model.row_of_x):
                    line[place, lane] = values[i]
            to_modes(plain.rows, line, rows[width * row :], np.intp(1))
        _from_rows(plain, rows, line, x)

        _etdrk4(model, x, scratch)

        _to_rows(plain, x, line, rows)
        for j, row in enumerate(model.row_of_y):
            to_grid(plain.rows, rows[width * row :], line)
            for lane in range(lanes):
                values = out[first + lane, j]
                for i, place in enumerate(model.row_of_x):
                    values[i] = line[place, lane]
