"""From a PDE on a square to the tables that its kernel reads, and a stepper on all cores."""

import numpy as np

from robustenkf.common.arrays import Array, Stepper
from robustenkf.common.threads import on_threads, thread_count
from robustenkf.kernels.fft import fast_length, grid_rows, has_plan, make_plan, scrambled_places
from robustenkf.kernels.lanes import LANES, new_block
from robustenkf.kernels.matrices import to_panels, whole_panels
from robustenkf.kernels.planar import PlanarModel, Transform, step_fields
from robustenkf.kernels.stepper import Scratch
from robustenkf.systems.compiled import monic_form
from robustenkf.systems.pde.planar import PlanarPDE
from robustenkf.systems.pde.spectral import etdrk4_weights

_LEAST_SHARE = 2**14  # grid values for a thread: less is done before another thread has woken


def compile_planar(pde: PlanarPDE, dt: float) -> Stepper | None:
    """None where there is no kernel: beyond a cubic, or for a size with no plan.

    The stepper spreads a batch over the cores by itself, so only one thread may call it at a time.
    """
    if not (len(pde.polynomial) <= 2 and has_plan(pde.points)):
        return None
    model = _planar_model(pde, dt)
    memories: list[tuple[Array, Scratch]] = []  # one for each thread

    def step(x: Array, u: Array) -> Array:
        if x.shape[1:] != (pde.n_states,) or u.shape != (len(x), pde.n_inputs):
            raise ValueError(f"The shapes {x.shape} and {u.shape} do not fit B's, {pde.B.shape}.")
        x, u = (np.require(a, float, ["C", "W"]) for a in (x, u))  # other kinds would recompile
        z = x.reshape(len(x), pde.points, pde.points)
        out, blocks = np.empty(z.shape), -(-len(z) // LANES)
        threads = max(1, min(thread_count(), blocks, z.size // _LEAST_SHARE))
        memories.extend([_new_memory(model) for _ in range(threads - len(memories))])

        def work(share: int) -> None:
            part = slice(*(LANES * (blocks * i // threads) for i in (share, share + 1)))
            step_fields(model, z[part], u[part], out[part], *memories[share])

        on_threads(work, threads)
        return out.reshape(x.shape)

    step(np.empty((0, pde.n_states)), np.empty((0, pde.n_inputs)))  # compiles it
    return step


def _planar_model(pde: PlanarPDE, dt: float) -> PlanarModel:
    order = np.arange(len(pde.symbol)).reshape(pde.points, -1).T.ravel()  # column after column
    kept = pde.interacting.ravel()[order]
    degree, square, factors = monic_form(pde)
    plain = _transform(pde, pde.points, 1, np.ones(len(order)), 1.0)
    return PlanarModel(
        forcing=to_panels(pde.to_modes(pde.B.T).take(order, axis=1).view(float).T),
        weights=etdrk4_weights(pde.symbol[order], dt),
        degree=degree,
        square=square,
        padded=_transform(pde, *fast_length(pde.padded_points), kept, factors[order]),
        plain=plain,
        row_of_y=scrambled_places(plain.columns),
        row_of_x=grid_rows(plain.rows),
    )


def _transform(
    pde: PlanarPDE, length: int, core: int, kept: Array, outer: Array | float
) -> Transform:
    return Transform(
        rows=make_plan(length, np.ones(pde.points // 2 + 1), core),
        columns=make_plan(2 * length, np.ones(1)),
        places=pde.waves % length,
        kept=kept.astype(float),
        factors=(kept * outer / length).astype(complex),
    )


def _new_memory(model: PlanarModel) -> tuple[Array, Scratch]:
    """The block of modes, and the scratch, for one thread."""
    rows = whole_panels(max(2 * len(model.weights), model.forcing.shape[1]))
    height, width = len(model.padded.columns.roots), len(model.padded.rows.merge)
    x, *stages = (new_block(rows) for _ in range(4))
    return x, Scratch(new_block(2 * height * (width + 1) + 2), *stages)
