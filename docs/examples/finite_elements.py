"""A PDE in two dimensions on a mesh, from scikit-fem. This is a plant file, and a script:

    robustenkf run pde=python pde.path=finite_elements.py

The plant is z_t = Δz + 15 z − z³ on an L-shaped domain, with z = 0 on its edge and two heaters.
"""

import numpy as np
import skfem
from skfem.models.poisson import laplace, unit_load

mesh = skfem.MeshTri.init_lshaped().refined(3)
basis = skfem.Basis(mesh, skfem.ElementTriP1())
inside = mesh.interior_nodes()
stiffness = laplace.assemble(basis)[inside][:, inside]
areas = unit_load.assemble(basis)[inside]  # the lumped mass matrix
nodes = mesh.p[:, inside].T
heaters = np.exp(-10 * np.sum((nodes - np.array([[[-0.5, 0.5]], [[0.5, -0.5]]])) ** 2, axis=2))

n_states, n_inputs = len(inside), len(heaters)


def rhs(z, u):
    return -(stiffness @ z.T).T / areas + 15 * z - z * z * z + u @ heaters


def output(z):
    """With it, the cost is ∫ z² dA + |u|² on any mesh."""
    return np.sqrt(areas) * z


def initial_states(rng, count):
    """Random planes."""
    return 0.1 * rng.standard_normal((count, 3)) @ np.vstack([np.ones(n_states), nodes.T])


if __name__ == "__main__":
    from matplotlib.figure import Figure

    import robustenkf as rk

    plant = rk.Plant.load(__file__, compile=False)
    controller = rk.learn(plant, r=0.01)
    trial = rk.evaluate(plant, {"uncontrolled": None, "learned": controller}, rollouts=4)
    print(controller, trial, sep="\n")

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for axes, (name, course) in zip(figure.subplots(1, 2), trial.courses.items(), strict=True):
        z = np.zeros(mesh.nvertices)
        z[inside] = course.field[-1]
        figure.colorbar(axes.tripcolor(*mesh.p, mesh.t.T, z, shading="gouraud"))
        axes.set(title=f"{name}, t = {course.times[-1]:g}", aspect="equal")
    figure.savefig("finite_elements.png", dpi=120)
