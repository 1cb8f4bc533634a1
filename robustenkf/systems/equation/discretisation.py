"""From a statement to a system, with its steady state and its initial states."""

from functools import partial
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.systems.base import Draw, System
from robustenkf.systems.equation import waves
from robustenkf.systems.equation.boundaries import with_ghosts
from robustenkf.systems.equation.differences import Differences
from robustenkf.systems.equation.expression import is_affine
from robustenkf.systems.equation.periodic import as_spectral, longest_step
from robustenkf.systems.equation.smooth import draw_smooth, flattest_state, free_shapes
from robustenkf.systems.equation.statement import Statement
from robustenkf.systems.equation.steady import steady_point
from robustenkf.systems.equation.system import EquationSystem, GridEquations
from robustenkf.systems.linear import LinearSystem

_SAMPLES = 4  # initial states at which nonlinear terms are looked at
_MOVED = 0.01  # of the steady state. A guess that is nearer differs by the grid's own error


class Discretisation(NamedTuple):
    system: System
    x_eq: Array
    u_eq: Array
    draw: Draw
    places: Array
    longest_dt: float
    warnings: tuple[str, ...]


def discretise_statement(
    statement: Statement, points: int, spread: float, u_eq: Array, is_u_given: bool
) -> Discretisation:
    """`spread` is the root mean square of random initial states."""
    grid = Differences(statement, points)
    guess = flattest_state(grid, u_eq)
    if statement.x_eq is not None:
        guess = grid.state(statement.x_eq, "`x_eq`", guess)
    near = guess + _draw(grid, guess, spread)(np.random.default_rng(0), _SAMPLES)
    equations = _equations(grid, np.vstack([guess, near]), u_eq)
    point = steady_point(equations, np.append(guess, u_eq), statement.x_eq is not None, is_u_given)
    x_eq, u_found = np.split(point, [grid.n_states])
    draw = _draw(grid, x_eq, spread)
    initial = draw(np.random.default_rng(0), _SAMPLES)
    stated = np.append(guess * (statement.x_eq is not None), u_eq)
    warnings = _warn_of_moved_point(statement, stated, point)
    warnings += _warn_of_ineffective_inputs(statement, equations.jacobian(point))
    if not point.any() and (spectral := as_spectral(grid)):
        longest = longest_step(spectral, initial)
        return Discretisation(spectral, x_eq, u_found, draw, grid.places, longest, warnings)
    system = _system(equations, point, float(abs(initial).max()) or spread)
    return Discretisation(system, x_eq, u_found, draw, grid.places, np.inf, warnings)


def _draw(grid: Differences, x_eq: Array, spread: float) -> Draw:
    if (initial := grid.statement.initial) is None:
        return partial(draw_smooth, free_shapes(grid), spread)
    return partial(_draw_same, grid.state(initial, "`initial`", x_eq) - x_eq)


def _draw_same(state: Array, rng: np.random.Generator, count: int) -> Array:
    return np.tile(state, (count, 1))


def _equations(grid: Differences, states: Array, u: Array) -> GridEquations:
    """With the ghost points and the dissipation that it needs at the first state and near it."""
    damping = np.zeros(len(grid.statement.fields))
    points = np.column_stack([states, np.tile(u, (len(states), 1))])
    bare = GridEquations.on(grid, damping)
    if not np.isfinite(bare(points[:1])).all():
        raise InputError(
            "`equation` is not finite where the search for a steady state starts. Give an `x_eq` "
            "at which it is."
        )
    frozen = bare.frozen(points)
    groups = waves.coupled_groups(frozen.reshape(-1, *frozen.shape[2:]))
    for group in groups:
        own = frozen[..., group[:, None], group]
        damping[group] = waves.damping(own, grid.cell)
        if (is_ill_posed := waves.is_ill_posed(own[0], grid.cell)).any():
            raise InputError(
                f"`equation` is ill-posed at x = {grid.places[is_ill_posed.argmax()]:.3g}: the "
                "shorter a wave is, the faster it grows, without limit. Check the sign of the "
                "highest derivative. Both z_xx and -z_xxxx damp."
            )
    return GridEquations.on(with_ghosts(grid, frozen, groups), damping)


def _system(equations: GridEquations, point: Array, size: float) -> System:
    if not np.isfinite(jacobian := equations.jacobian(point)).all():
        raise InputError(
            "`equation` has no finite derivative at its steady state, where the gain is learned. "
            "Smooth it there, or give another `x_eq`."
        )
    n = equations.n_states
    A, B = jacobian[:, :n].copy(), jacobian[:, n:].copy()
    if all(map(is_affine, equations.rates)):
        return LinearSystem(A, B)
    nonlinear = equations.remainder(point)
    return EquationSystem(linear=LinearSystem(A, B), nonlinear=nonlinear, sizes=np.full(n, size))


def _warn_of_ineffective_inputs(statement: Statement, jacobian: Array) -> tuple[str, ...]:
    return tuple(
        f"{name} has no effect at the steady state. Check that its shape lies between 0 and "
        f"{statement.length:g}, and that it multiplies no field that is zero there."
        for name, column in zip(statement.inputs, jacobian.T[len(jacobian) :], strict=True)
        if not column.any()
    )


def _warn_of_moved_point(statement: Statement, stated: Array, point: Array) -> tuple[str, ...]:
    n = len(point) - len(statement.inputs)
    moves = abs(point - stated)
    if statement.x_eq is not None:  # the inputs are then expected to move, so as to hold it
        moves = moves[:n]
    if moves.max() <= _MOVED * abs(point).max():
        return ()
    fields = zip(statement.fields, np.split(point[:n], len(statement.fields)), strict=True)
    found = [f"{name} from {z.min():.4g} to {z.max():.4g}" for name, z in fields]
    found += [f"{name} = {u:.4g}" for name, u in zip(statement.inputs, point[n:], strict=True)]
    subject = "Zero" if statement.x_eq is None else "`x_eq`"
    return (
        f"{subject} is not a steady state, so the operating point has been moved to one, with "
        f"{', '.join(found)}.",
    )
