"""Large plants that can grow for a while before they decay: membranes, and convection."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import robustenkf as rk
from robustenkf.systems.sparse import factorise

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")


@pytest.fixture(autouse=True)
def small_plants_count_as_large(monkeypatch):
    for module in ("builders.matrices", "synthesis.models.full"):
        monkeypatch.setattr(f"robustenkf.{module}.WHOLE_SPACE", 100)


def laplacian(points):
    line = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(points, points))
    return sp.kronsum(line, line).tocsc() * (points + 1) ** 2


def membrane(L, friction, viscosity):
    n = L.shape[0]
    A = sp.block_array([[None, sp.eye_array(n)], [L, viscosity * L - friction * sp.eye_array(n)]])
    return A.tocsc(), 1.0 * (np.arange(2 * n) // (n // 4) == 4)[:, None]


def exact_gain(L, friction, viscosity):
    """By SciPy, on one mode for each frequency that the input reaches."""
    values, modes = np.linalg.eigh(L.toarray())
    force = membrane(L, 0, 0)[1][len(values) :, 0]
    groups = np.unique(values.round(5), return_index=True, return_inverse=True)
    parts = np.array([(V := modes[:, groups[2] == k]) @ (force @ V) for k in range(len(groups[0]))])
    sizes = np.linalg.norm(parts, axis=1)
    shapes, b = parts[sizes > 1e-8] / sizes[sizes > 1e-8, None], sizes[sizes > 1e-8]
    A = membrane(sp.diags_array(values[groups[1]][sizes > 1e-8]), friction, viscosity)[0].toarray()
    B = np.append(0 * b, b)[:, None]
    K = B.T @ scipy.linalg.solve_continuous_are(A, B, np.eye(len(A)), np.eye(1))
    return np.hstack([part @ shapes for part in np.hsplit(K, 2)])


@pytest.mark.parametrize(("friction", "viscosity"), [(0, 0.05), (3, 0)])
def test_a_damped_membrane_gets_its_optimal_gain(friction, viscosity):
    L = laplacian(14)
    controller = rk.learn(rk.Plant.linear(*membrane(L, friction, viscosity)), dt=0.001)
    K = exact_gain(L, friction, viscosity)
    assert np.linalg.norm(controller.K - K) < 1e-3 * np.linalg.norm(K)
    assert controller.margins["phase"] > 60


@pytest.mark.parametrize("points", [40, 70])
def test_a_fine_grid_needs_few_directions(points):
    controller = rk.learn(rk.Plant.linear(*membrane(laplacian(points), 0, 0.05)), dt=0.001)
    assert controller.diagnostics["rank"] < 100


def test_a_membrane_whose_energy_cannot_be_read_from_its_matrix():
    L = laplacian(14)
    A, B = membrane(L, 0, 0.05)
    turn = sp.kron([[0.8, 0.6], [-0.6, 0.8]], sp.eye_array(L.shape[0]))
    plant = rk.Plant.linear((turn @ A @ turn.T).tocsc(), turn @ B)
    assert plant._spec.system.energy is None
    K = exact_gain(L, 0, 0.05) @ turn.T
    assert np.linalg.norm(rk.learn(plant, dt=0.001).K - K) < 1e-3 * np.linalg.norm(K)


def test_a_membrane_that_buckles_is_held():
    A, B = membrane(laplacian(14) + 30 * sp.eye_array(196), 0, 0)
    A += sp.block_diag([0 * laplacian(14), 0.05 * laplacian(14)])
    K = rk.learn(rk.Plant.linear(A, B), dt=0.001).K
    assert np.linalg.eigvals(A.toarray() - B @ K).real.max() < 0


def test_convection_by_central_differences():
    slope = sp.diags_array([-1.0, 1], offsets=[-1, 1], shape=(12, 12)) * 13 / 2
    A = (0.02 * laplacian(12) - 3 * sp.kronsum(slope, slope / 2)).tocsc()
    B = 1.0 * (np.arange(144) < 36)[:, None]
    K = B.T @ scipy.linalg.solve_continuous_are(A.toarray(), B, np.eye(144), np.eye(1))
    learned = rk.learn(rk.Plant.linear(A, B), dt=0.001).K
    assert np.linalg.norm(learned - K) < 1e-3 * np.linalg.norm(K)


@pytest.mark.parametrize("shift", [1.0, 30 + 30j])
def test_factors_of_a_second_order_system_are_no_fuller_than_scipys(shift):
    A = membrane(laplacian(20), 0, 0.05)[0]
    matrix = (shift * sp.eye_array(800) - A).tocsc()
    assert factorise(matrix).nnz <= splu(matrix).nnz


@pytest.mark.parametrize("diagonal", [0.0, 1e-15])
def test_a_matrix_that_needs_pivoting_gets_it(diagonal):
    matrix = sp.diags_array([1.0, diagonal, -1.3], offsets=[-1, 0, 1], shape=(20, 20))
    x = np.sin(np.arange(20))
    assert factorise(matrix).solve(matrix @ x) == pytest.approx(x, abs=1e-10)
