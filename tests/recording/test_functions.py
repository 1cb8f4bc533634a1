"""Functions as engineers write them, recorded and compiled, against the functions themselves."""

import collections
import dataclasses
import functools
import logging
import math
import random
import time
import types
from math import atan2, cos, sin

import numba
import numpy as np
import pytest
import scipy.interpolate
import scipy.linalg
import scipy.sparse
import scipy.special
from numpy import tanh

from robustenkf.recording.isolation import record_function
from robustenkf.recording.program import record
from robustenkf.recording.symbols import ELEMENTWISE
from robustenkf.recording.tape import Unrecordable

RNG = np.random.default_rng(0)
X, U = 2 * RNG.standard_normal((50, 4)), 2 * RNG.standard_normal((50, 2))
A, B = RNG.standard_normal((4, 4)), RNG.standard_normal((4, 2))
SPARSE = scipy.sparse.csr_array(np.triu(A))
PARAMETERS = {"mass": 2.0, "springs": [1.0, 3.0], "mode": "stiff"}
NAMESPACE = types.SimpleNamespace(gain=3.0, table=np.array([0.0, 1.0, 1.5, 1.6]))
Point = collections.namedtuple("Point", "m g")
POINT = Point(1.5, 9.81)


def saturate(value, limit=1.0):
    if value > limit:
        return limit
    elif value < -limit:
        return -limit
    return value


def rotation(angle):
    return np.array([[cos(angle), -sin(angle)], [sin(angle), cos(angle)]])


@numba.njit
def jitted(x):
    return np.sin(x) * 2.0


@dataclasses.dataclass
class Arm:
    length: float = 0.5

    @property
    def inertia(self):
        return self.length**2 / 3

    def gravity(self, angle):
        return self.length * math.sin(angle)

    def __call__(self, x, u):
        return np.r_[x[2:], (u - [self.gravity(q) for q in x[:2]]) / self.inertia]


def unpacking(x, u):
    p, v, *rest = x
    (force, _), (m, g) = u, POINT
    return v, force / m - g * POINT.m * sin(p), *rest


def filled_in(x, u):
    dx = np.zeros(4)
    dx[0], dx[1:3] = x[1], u
    dx[3] += float(x[0]) ** 2
    dx[1:3] *= 2
    np.split(np.reshape(halves := np.zeros(4), (2, 2)), 2)[1][:] = u
    dx += halves
    other = np.empty_like(x)
    other[:] = 1
    other[0] = u[:1].item()
    return dx + other + np.zeros(x.shape, dtype=x.dtype) + np.ones_like(x) * np.full(4, u[1])


def writing_into_its_arguments(x, u):
    u[0] = min(max(u[0], -1), 1)
    x[x < 0] = 0
    x += u[0]
    np.clip(x, None, 2, out=x)
    return x


def mass_matrix(x, u):
    c = np.cos(x[1])
    M = np.array([[c, 1 + c / 2], [1 + c / 2, -1.0]])  # either row may be the pivot
    K = np.eye(2)
    K[0, 1] = x[0]
    return np.hstack([np.linalg.solve(M, u - x[2:]), np.linalg.inv(K) @ u * np.linalg.det(M)])


def branches(x, u):
    if x[0] > 0 and not x[1] > 1:
        friction = 0.3 * math.copysign(1, x[1]) if abs(x[1]) > 0.1 else 0
    elif -1 < x[2] <= 1:
        friction = x[2]
    else:
        return np.zeros(4)
    return [friction, *x[1:]]


def importing(x, u):
    from math import exp

    import numpy

    with numpy.errstate(all="ignore"):
        return numpy.array([exp(-value * value) for value in x], dtype=numpy.float64)


def runge_kutta(x, u):
    def f(x):
        return np.asarray(unpacking(x, u), dtype=float)

    for _ in range(3):
        x = x + 0.01 * f(x + 0.005 * f(x))
    x[0] = (x[0] + np.pi) % (2 * np.pi) - np.pi
    return x


def every_case(x, u):
    """The way on which no case holds is explored too, though no state takes it."""
    if x[0] < 0:
        gain = 1
    elif x[0] >= 0:
        gain = 2
    return gain * x


class Springs:
    def force(self, stretch):
        return stretch if stretch > 0 else 5 * stretch

    def __call__(self, x, u):
        return [sum(self.force(a - k) for k in range(3)) for a in x]


ARM, TWIN = Arm(), Arm()


def with_a_closure(gain):
    shape = np.linspace(0, 1, 4)
    return lambda x, u: gain * shape * x


WRITTEN = {
    "object": Arm(),
    "method": Arm(0.7).__call__,
    "closure": with_a_closure(2.0),
    "partial": functools.partial(lambda x, u, k: k @ x, k=A),
    "matrices": lambda x, u: A @ x + B.dot(u) + np.dot(x, A.T) + SPARSE @ x,
    "column": lambda x, u: (A @ x.reshape(-1, 1) + B @ u[:, None]).flatten(),
    "ragged": lambda x, u: [x[1], u[:1], x[0], 0],
    "rotation": lambda x, u: np.concatenate([rotation(x[0]) @ u, rotation(0.3).T @ x[2:]]),
    "cross": lambda x, u: np.append(np.cross(x[:3], [1, 2, u[0]]), np.linalg.norm(x)),
    "norms": lambda x, u: [np.linalg.norm(x, p) for p in (1, 2, 3, np.inf)],
    "scipy": lambda x, u: scipy.linalg.solve(A + np.diag(x), scipy.special.expit(x)),
    "constant solve": lambda x, u: np.linalg.solve(A, x) + scipy.linalg.expm(A) @ x,
    "clip": lambda x, u: np.clip(x, -1, [1, 2, 3, 4]) + u.clip(0).sum() + np.clip(u[0], -1, 1),
    "where": lambda x, u: np.where((x > 0) & ~(x > 1) | (x < -2), np.sqrt(abs(x)), -x) * (u[0] > 0),
    "helpers": lambda x, u: [
        saturate(a + b) + saturate(a * b, 2) for a, b in zip(x, x[::-1], strict=True)
    ],
    "math": lambda x, u: [
        atan2(x[0], x[1]),
        math.hypot(*x),
        math.log(5 + x[0] ** 2, 3),
        math.erf(u[0]),
    ],
    "imported": lambda x, u: tanh(x) * np.pi + math.radians(u[0]) + math.pow(x[0], 2),
    "parameters": lambda x, u: (
        x * PARAMETERS["springs"][1] / PARAMETERS.get("mass") * NAMESPACE.gain
    ),
    "option": lambda x, u: x**3 if PARAMETERS["mode"] == "stiff" else x,
    "powers": lambda x, u: [abs(x[0]) ** 1.5, x[1] ** -2, 2 ** x[2], abs(x[3]) ** 0.3],
    "table": lambda x, u: (
        np.interp(x, [-1, 0, 1, 2], NAMESPACE.table) + np.polyval([1, 2, 3], u[0])
    ),
    "reductions": lambda x, u: [x.mean(), np.max(x) - u.min(), sum(x) * np.prod(u), max(x)],
    "differences": lambda x, u: np.roll(x, 1) + np.diff(np.pad(x, 1), 2) + np.cumsum(x),
    "gradient": lambda x, u: np.gradient(x, 0.1) + np.convolve(x, [1, -2, 1], "same"),
    "products": lambda x, u: (
        np.einsum("ij,j->i", A, x) + np.outer(x, u).sum(axis=1) + np.trace(np.diag(x))
    ),
    "blocks": lambda x, u: (
        np.block([[rotation(x[0]), np.eye(2)], [np.zeros((2, 2)), np.diag(u)]]) @ x
    ),
    "select": lambda x, u: np.select([x > 1, x > 0], [x, 2 * x], round(u[0], 1)),
    "any": lambda x, u: x if np.any(u > 1) or np.all(np.isfinite(x) & (x < 0)) else -x,
    "mask": lambda x, u: x * x[x > 0].sum(),
    "scalars": lambda x, u: x * np.sign(u[0]).item() * np.isscalar(2.0) * isinstance(u[0], float),
    "every case": every_case,
    "methods that branch": Springs(),
    "objects": lambda x, u: x * isinstance(ARM, Arm) * (ARM == TWIN) * len(POINT),
    "kinds": lambda x, u: x * np.isscalar(x[0]) * isinstance(x[0], (int, np.floating)),
    "counts": lambda x, u: (x > 0).astype(int) + (x > 1) + sum(x > 0) + math.remainder(u[0], 2),
    "numba": lambda x, u: jitted(x),
    **{
        function.__name__: function
        for function in (unpacking, filled_in, writing_into_its_arguments, mass_matrix)
    },
    **{function.__name__: function for function in (branches, importing, runge_kutta)},
}


def one_at_a_time(function):
    rows = (function(x.copy(), u.copy()) for x, u in zip(X, U, strict=True))
    return np.array([np.hstack(list(row)) for row in rows])


@pytest.mark.parametrize("name", WRITTEN)
def test_a_function_of_one_state(name):
    program, is_current = record_function(WRITTEN[name], (4, 2), False)
    np.testing.assert_allclose(program(X, U), one_at_a_time(WRITTEN[name]), rtol=1e-11, atol=1e-13)
    assert is_current()


def test_a_function_of_a_batch():
    def rhs(x, u):
        z = x.reshape(-1, 2, 2)
        M = z @ z.transpose(0, 2, 1) + np.eye(2)
        out = np.empty_like(x)
        out[:, :2] = np.linalg.solve(M, u[..., None])[..., 0]
        out[..., 2:] = np.stack([x[:, 0], np.linalg.norm(x, axis=1)], axis=-1)
        return out + np.column_stack(x.T) @ A + np.pad(x, ((0, 0), (1, 0)), mode="edge")[:, :-1]

    program, _ = record_function(rhs, (4, 2), True)
    np.testing.assert_allclose(program(X, U), rhs(X, U), rtol=1e-11)


@pytest.mark.parametrize("name", sorted(ELEMENTWISE))
def test_each_operation_is_numpys(name):
    ufunc = getattr(np, name, None) or getattr(scipy.special, name)
    values = [-np.inf, -7.5, -2.0, -0.5, 0.3, 1.0, 2.5, 40.0, np.inf, np.nan]
    if name in ("remainder", "floor_divide"):
        values = values[1:-2]
    if name.startswith(("bitwise", "invert", "logical")):
        values = [False, True]
    arrays = [grid.reshape(-1, 1) for grid in np.meshgrid(*[values] * ufunc.nin)]
    program = record(lambda *symbols: [ufunc(*symbols)], [1] * ufunc.nin)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(program(*arrays), ufunc(*arrays).astype(float), rtol=1e-14)


def test_the_sine_and_cosine_are_right_to_rounding_or_nan():
    program = record(lambda x: [np.sin(x), np.cos(x)], [1])
    x = np.append(
        RNG.standard_normal(4000) * np.geomspace(1e-12, 1e8, 4000), np.pi / 2 * np.arange(9)
    )
    true = np.column_stack([np.sin(x), np.cos(x)])
    np.testing.assert_allclose(program(x[:, None]), true, rtol=5e-16, atol=1e-24)
    assert np.isnan(program(np.array([[1e12]]))).all()


def test_an_error_on_a_branch_gives_nan_there():
    def rhs(x, u):
        if not x[0] < 2:
            raise AssertionError
        if x[1] < -1:
            raise ValueError(f"a level of {x[1]:.2f}")
        if x[3] > 0:
            max(0, math.sqrt(x[2] + 1))  # which would hide a NaN
        return x

    is_refused = (X[:, :1] >= 2) | (X[:, 1:2] < -1) | ((X[:, 2:3] < -1) & (X[:, 3:] > 0))
    program, _ = record_function(rhs, (4, 2), False)
    np.testing.assert_array_equal(program(X, U), np.where(is_refused, np.nan, X))


CALLS, LOG, BUFFER, HITS = 0, [], np.zeros(4), np.zeros(1, int)
SPLINE = scipy.interpolate.CubicSpline([-9, 0, 9], [1, 0, 1])


def counting(x, u):
    global CALLS
    CALLS += 1
    return x


def counting_in_a_closure():
    calls = 0

    def rhs(x, u):
        nonlocal calls
        calls += 1
        return x

    return rhs


def into_a_buffer(x, u):
    BUFFER[:] = x
    return BUFFER


def remembering(x, u):
    NAMESPACE.last = x
    return x


def through_a_view(x, u):
    np.reshape(np.asarray(BUFFER), (2, 2))[0] = u
    return x


def remembering_on_itself(x, u):
    remembering_on_itself.latest = x
    return x


def catching(x, u):
    try:
        return x * math.sqrt(x[0])
    except ValueError:
        return x


def iterating(x, u):
    while abs(x[0]) > 1:
        x = x / 2
    return x


REFUSED = {
    "assigns to CALLS": counting,
    "assigns to calls": counting_in_a_closure(),
    "changes a list": lambda x, u: LOG.append(x) or x,
    "changes a list or a dict": lambda x, u: PARAMETERS["springs"].reverse() or x,
    "writes into an array": into_a_buffer,
    "array that outlives": through_a_view,
    "sets the attribute latest": remembering_on_itself,
    "read-only": lambda x, u: np.add(HITS, 1, out=HITS) * x,
    "sets the attribute last": remembering,
    r"calls print \(test_functions.py, line \d+\)": lambda x, u: (
        (print("far out") or x) if x[0] > 100 else x
    ),
    "calls time": lambda x, u: x * time.time(),
    "calls Random.random": lambda x, u: x * random.random(),
    "calls .*standard_normal": lambda x, u: x + RNG.standard_normal(),
    "calls loadtxt": lambda x, u: x * np.loadtxt("gain.txt"),
    "test_functions.py": lambda x, u: logging.getLogger("plant").warning("called") or x,
    "catches exceptions": catching,
    "branches too often": iterating,
    "adds truth values": lambda x, u: (x > 0) + (x > 1),
    "integer": lambda x, u: x * NAMESPACE.table[int(x[0] > 0)],
    "float32": lambda x, u: x.astype(np.float32),
    "calls eigvalsh": lambda x, u: np.linalg.eigvalsh(np.diag(x)),
    "a state": lambda x, u: np.fft.irfft(np.fft.rfft(x)),
    "calls .*__call__": lambda x, u: SPLINE(x),
    "more than 12,000": lambda x, u: functools.reduce(lambda y, _: np.sin(y), range(4000), x),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_what_is_refused_leaves_no_trace(reason, capsys, caplog):
    with pytest.raises(Unrecordable, match=reason):
        record_function(REFUSED[reason], (4, 2), False)
    assert (CALLS, LOG, PARAMETERS["springs"]) == (0, [], [1.0, 3.0])
    assert not (BUFFER.any() or HITS.any() or hasattr(NAMESPACE, "last"))
    assert not (capsys.readouterr().out or caplog.records)


@pytest.mark.parametrize(
    "change",
    [
        lambda names, arm, cell: names.update(GAIN=2.0),
        lambda names, arm, cell: names.update(helper=lambda x: -x),
        lambda names, arm, cell: names.pop("GAIN"),
        lambda names, arm, cell: names["TABLE"].__setitem__(0, 5.0),
        lambda names, arm, cell: names["OPTIONS"]["list"].__setitem__(0, 5.0),
        lambda names, arm, cell: setattr(arm, "length", 5.0),
        lambda names, arm, cell: setattr(arm, "load", 5.0),
        lambda names, arm, cell: setattr(cell, "cell_contents", 5.0),
    ],
)
def test_any_change_of_what_was_read_is_noticed(change):
    names = {"GAIN": 1.0, "TABLE": np.ones(4), "OPTIONS": {"list": [1.0]}, "arm": Arm()}
    exec(
        "def helper(x): return GAIN * x + getattr(arm, 'load', 0)\n"
        "def make(k): return lambda x, u: k * helper(x) * TABLE * OPTIONS['list'][0] * arm.inertia",
        names,
    )
    function = names["make"](2.0)
    _, is_current = record_function(function, (4, 2), False)
    names["unrelated"] = 1
    assert is_current()
    change(names, names["arm"], function.__closure__[0])
    assert not is_current()
