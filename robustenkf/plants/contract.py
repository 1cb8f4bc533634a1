"""What the method asks of a simulator, checked by calling it."""

import numpy as np

from robustenkf.arrays import Array, Simulator
from robustenkf.errors import InputError
from robustenkf.plants.base import System, probe_input_matrix


def check_contract(rhs: Simulator, states: Array, n_inputs: int, source: str) -> Array:
    """Raise InputError unless rhs is finite, batched, affine in u, and smooth and at rest at 0.

    Returns the values that it saw.
    """

    def call(x: Array, u: Array) -> Array:
        with np.errstate(all="ignore"):
            slopes = rhs(x, u)
        if not np.isfinite(slopes).all():
            row = int(np.argmin(np.isfinite(slopes).all(axis=1)))
            raise InputError(
                f"{source}: rhs returned a NaN or an infinity at x={_short(x[row])}, "
                f"u={_short(u[row])}. It must be finite around the origin, as far out as "
                "the initial states (pde.initial_spread)."
            )
        return slopes

    inputs = np.random.default_rng(0).standard_normal((len(states), n_inputs))
    free, forced = call(states, 0 * inputs), call(states, inputs)
    tolerance = 1e-6 * max(abs(free).max(), abs(forced).max())
    if abs(call(states, inputs) - forced).max() > tolerance:
        raise InputError(
            f"{source}: rhs gave two answers to the same call. Remove its noise or memory; "
            "disturbance=white adds noise to the rollouts."
        )
    if abs(call(states[-1:], inputs[-1:]) - forced[-1:]).max() > tolerance:
        raise InputError(
            f"{source}: rhs mixes the rows of a batch. Each row of x is one state: "
            "index with x[:, i], and give sums and norms axis=1."
        )
    at_origin = call(0 * states, 0 * inputs)[0]
    if abs(at_origin).max() > tolerance:
        raise InputError(
            f"{source}: rhs(0, 0) is {_short(at_origin)}, so the origin is not an equilibrium. "
            "Shift x and u so that your target is x = 0, u = 0."
        )
    near, far = (
        abs(call(size * states, 0 * inputs) - at_origin).max() / size for size in (1e-7, 1e-4)
    )
    if near > 5 * far + 1e6 * tolerance:
        raise InputError(
            f"{source}: rhs has no finite slope at the origin, where the gain is learned. "
            "Smooth any jump or root there: for sign(v), write tanh(v / 0.01)."
        )
    b = probe_input_matrix(call, states, n_inputs)
    for scale in (0.1, -1.0, 10.0):
        effect = call(states, scale * inputs) - free
        error = abs(effect - scale * np.einsum("inm,im->in", b, inputs)).max()
        if error > 1e-5 * abs(effect).max() + 1e-4 * tolerance:
            raise InputError(
                f"{source}: rhs is not affine in u. It must have the form a(x) + b(x) u, "
                "with no saturation, powers or products of inputs."
            )
    return np.stack([free, forced])


def input_matrix_varies(system: System, states: Array) -> bool:
    b = probe_input_matrix(system.rhs, states, system.B.shape[1])
    return bool(abs(b - system.B).max() > 1e-7 * abs(b).max())


def _short(vector: Array) -> str:
    return np.array2string(vector, precision=3, threshold=8, max_line_width=200)
