"""PDEControlGym's two problems (arXiv:2405.11401), under a learned law and under backstepping.

Both start unstable from z = 1, and have z(1) = u. The score is the sum over the samples of the grid
values' Euclidean norm, so lower is better.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import solve_triangular, toeplitz

import robustenkf as rk


def transport_kernel(places, count=1000):
    """For z_t = z_x + β(x) z(0), the law is u = ∫ k(1 − y) z(y) dy, where k = β * k − β."""
    x = np.linspace(0, 1, count + 1)
    beta = 5 * np.cos(7.35 * np.arccos(x))
    convolution = np.tril(toeplitz(beta)) / count  # by the trapezoid rule
    convolution[:, 0] /= 2
    convolution[np.diag_indices(count + 1)] /= 2
    convolution[0] = 0
    k = solve_triangular(np.eye(count + 1) - convolution, -beta, lower=True)
    return np.interp(1 - places, x, k)


def reaction_kernel(places, count=300):
    """For z_t = z_xx + λ(x) z, the law is u = ∫ k(1, y) z(y) dy, where k_xx − k_yy = λ(y) k.

    With k(x, 0) = 0 and k(x, x) = −½ ∫₀ˣ λ, G(x + y, x − y) = k(x, y) is the sum of a series:
    G(ξ, η) = ¼ ∫ from η to ξ of [−λ(τ/2) + ∫ from 0 to η of λ((τ − s)/2) G(τ, s) ds] dτ.
    """
    xi, eta = np.arange(2 * count + 1)[:, None] / count, np.arange(count + 1) / count
    reaction = 50 * np.cos(8 * np.arccos(np.clip((xi - eta) / 2, 0, 1)))

    def from_eta_to_xi(values):
        integral = cumulative_trapezoid(values, dx=1 / count, axis=0, initial=0)
        return (integral - np.diag(integral)) * (xi >= eta) / 4

    G = term = from_eta_to_xi(-reaction[:, :1] * np.ones(count + 1))
    while abs(term).max() > 1e-9:
        term = from_eta_to_xi(cumulative_trapezoid(reaction * term, dx=1 / count, initial=0))
        G = G + term
    j = np.arange(count + 1)
    return np.interp(places, j / count, G[count + j, count - j])


def score(plant, policy, dt, samples):
    step = plant.linearise().to_discrete(dt)
    z = np.ones(plant.n_states)
    total = np.linalg.norm(z)
    for _ in range(samples):
        z = step.A @ z + step.B @ policy(z)
        total += np.linalg.norm(z)
    return total


def compare(name, kernel, samples):
    plant = rk.Plant.pde(name)
    learned = rk.learn(plant)
    gain = kernel(plant.grid)[None] / len(plant.grid)
    policies = {"learned": learned, "backstepping": lambda z: gain @ z}
    return {law: score(plant, policy, learned.dt, samples) for law, policy in policies.items()}


PROBLEMS = {
    "pdecontrolgym_transport": (transport_kernel, 50),
    "pdecontrolgym_reaction": (reaction_kernel, 1000),
}

if __name__ == "__main__":
    for name, problem in PROBLEMS.items():
        scores = compare(name, *problem)
        print(f"{name}: " + ", ".join(f"{law} {value:.1f}" for law, value in scores.items()))
