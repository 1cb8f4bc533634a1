import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from robustenkf.app.results.cache import digest
from robustenkf.errors import InputError
from robustenkf.systems.sparse import is_positive_definite, sparse_system

N = 60


def banded(*entries):
    return scipy.sparse.diags_array(list(entries), offsets=[-1, 0, 1], shape=(N, N), dtype=float)


MASS, B = banded(1, 4, 1) / 6, np.eye(N)[:, [3, 40]]


@pytest.mark.parametrize("dt", [1e-4, 0.3])
@pytest.mark.parametrize("A", [1e5 * banded(1, -2, 1), 30 * banded(1, 0, -1)], ids=["heat", "wave"])
def test_a_step_is_the_exponential_of_the_matrices(A, dt):
    rng = np.random.default_rng(1)
    x, u, push = rng.standard_normal((3, N)), rng.standard_normal((3, 2)), rng.standard_normal(N)
    rates = np.linalg.solve(MASS.toarray(), np.hstack([A.toarray(), B]))
    flow = scipy.linalg.expm(dt * np.pad(np.column_stack([rates, push]), ((0, 3), (0, 0))))[:N]
    system = sparse_system(A, B, MASS, None)
    assert np.allclose(system.rhs(x, u), np.hstack([x, u]) @ rates.T)
    exact = np.hstack([x, u, np.ones((3, 1))]) @ flow.T
    assert abs(system.stepper(dt, push)(x, u) - exact).max() < 1e-5


def test_a_discrete_system_repeats_its_own_step():
    A, x, u = banded(0.2, 0.5, 0.1), np.ones((1, N)), np.ones((1, 2))
    expected = x[0]
    for _ in range(3):
        expected = np.linalg.solve(MASS.toarray(), A @ expected + B @ u[0]) + 0.1 * 2
    step = sparse_system(A, B, MASS, 0.1).stepper(0.3, np.full(N, 2.0))
    assert np.allclose(step(x, u), expected)


def test_a_singular_mass_is_refused_and_a_badly_scaled_one_is_not():
    floating = (banded(-0.1, 0.2, -0.1) - 0.1 * np.diag(np.isin(range(N), (0, N - 1)))) / 3
    for E in (floating, np.diag(1.0 * (np.arange(N) > 0))):
        with pytest.raises(InputError, match="E is singular"):
            sparse_system(MASS, B, E, None)
    E = scipy.sparse.diags_array(np.geomspace(1e-12, 1e12, N)) @ MASS
    assert np.allclose(sparse_system(E, B, E, None).rhs(np.ones((1, N)), np.zeros((1, 2))), 1)


def test_only_a_symmetric_positive_matrix_counts_as_a_mass():
    matrices = MASS, banded(1, 1, 1), banded(1, 4, 2), -MASS
    assert [is_positive_definite(matrix.tocsc()) for matrix in matrices] == [
        True,
        False,
        False,
        False,
    ]


def test_the_cache_tells_systems_apart_by_their_matrices():
    first, same, other = (digest(sparse_system(MASS, B, E, None)) for E in (MASS, MASS, 2 * MASS))
    assert first == same != other
