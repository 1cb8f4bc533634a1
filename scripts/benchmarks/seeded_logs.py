"""Random plants, and logs of good and of flawed experiments on them. Time is counted in samples."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.signal

from robustenkf.common.arrays import Array

Rng = np.random.Generator


@dataclass(frozen=True)
class Rig:
    """x⁺ = A x + B u and y = C x. Under inputs of unit size, each reading has about unit size."""

    A: Array
    B: Array
    C: Array

    def delayed(self, samples: int) -> "Rig":
        """The same, with its inputs in a shift register that follows its states."""
        (n, m), extra = self.B.shape, samples * self.B.shape[1]
        whole = np.eye(n + extra, n + extra + m, m)
        whole[:n] = np.pad(np.hstack([self.A, self.B]), ((0, 0), (0, extra)))
        A, B = np.hsplit(whole, [n + extra])
        return Rig(A, B, np.pad(self.C, ((0, 0), (0, extra))))


@dataclass(frozen=True)
class Log:
    rig: Rig
    y: Array
    u: Array


def between(rng: Rng, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_rig(rng: Rng, n: int, m: int, p: int | None) -> Rig:
    """Lags and damped oscillators of 3 to 60 samples: side by side, or each driving the next. All
    states are read if p is None."""
    blocks: list[Array] = []
    while (left := n - sum(map(len, blocks))) > 0:
        rate, damping = 1 / between(rng, 3, 60), between(rng, 0.1, 0.9)
        oscillator = rate * np.array([[0, 1], [-1, -2 * damping]])
        blocks.append(oscillator if left > 1 and rng.random() < 0.4 else np.array([[-rate]]))
    A = scipy.linalg.block_diag(*blocks)
    B, C = rng.standard_normal((n, m)), rng.standard_normal((p or n, n))
    if rng.random() < 0.5:
        for end in np.cumsum([len(block) for block in blocks])[:-1]:
            A[end - 1, end] = abs(A[end - 1]).max()
        B[:-m], C = 0, np.eye(p or n, n)
    C = np.eye(n) if p is None else C
    B *= abs(A).max(axis=1, keepdims=True)
    A, B, *_ = scipy.signal.cont2discrete((A, B, C, np.zeros((len(C), m))), 1.0)
    spread = scipy.linalg.solve_discrete_lyapunov(A, 10 * B @ B.T)  # for inputs held 10 samples
    sizes = np.sqrt(np.diag(spread))
    A, B, C = A * sizes / sizes[:, None], B / sizes[:, None], C * sizes
    return Rig(A, B, C / np.sqrt(np.diag(C @ (spread / np.outer(sizes, sizes)) @ C.T))[:, None])


def excitation(rng: Rng, rows: int, m: int) -> Array:
    """Random levels, a random binary signal or a sum of sines, of unit size."""
    hold, kind = int(between(rng, 3, 30)), rng.integers(3)
    if kind == 2:
        rates = np.exp(rng.uniform(np.log(0.01), np.log(1.0), (12, 1, m)))
        phases = rng.uniform(0, 2 * np.pi, (12, 1, m))
        return np.sin(rates * np.arange(rows)[:, None] + phases).sum(axis=0) / 6**0.5
    levels = rng.standard_normal((rows, m)).repeat(hold, axis=0)[:rows]
    return np.sign(levels) if kind else levels


def random_pi(rng: Rng, rig: Rig) -> tuple[float, float]:
    """Gains from the first reading to the first input, at a half to a tenth of instability."""
    A, b, c = rig.A, rig.B[:, :1], rig.C[:1]
    steady = (c @ np.linalg.solve(np.eye(len(A)) - A, b)).item()
    shape = np.array([1.0, rng.choice([0, 1]) / between(rng, 20, 200)]) / steady

    def is_stable(gain: float) -> bool:
        kp, ki = gain * shape
        loop = np.block([[A - kp * b @ c, -b], [ki * c, np.eye(1) * bool(ki)]])
        return bool(abs(np.linalg.eigvals(loop)).max() < 1)

    gains = np.geomspace(1e-3, 10, 30)
    highest = gains[np.argmin([*map(is_stable, gains), False]) - 1]
    kp, ki = between(rng, 0.1, 0.5) * highest * shape
    return kp, ki


def record(
    rng: Rng,
    rig: Rig,
    inputs: Array,
    noise: float,
    load: Array | float = 0.0,
    pi: tuple[float, float] = (0.0, 0.0),
    setpoint: Array | float = 0.0,
) -> Log:
    """The `load` adds to the inputs, and is not logged. Nor is a white one, as large as `noise`."""
    rows, (kp, ki) = len(inputs), pi
    y, u = noise * rng.standard_normal((rows, len(rig.C))), inputs.copy()
    load = load + noise * rng.standard_normal(inputs.shape)
    x, integral, setpoint = np.zeros(len(rig.A)), 0.0, np.broadcast_to(setpoint, rows)
    for k in range(rows):
        y[k] += rig.C @ x
        error = setpoint[k] - y[k, 0]
        u[k, 0] += kp * error + integral
        x, integral = rig.A @ x + rig.B @ (u[k] + load[k]), integral + ki * error
    return Log(rig, y, u)


GOOD = ("open loop", "closed loop, excited", "dead time", "step test")
FLAWED = ("idle input", "inputs together", "feedback alone", "part of the state", "noisy states")
ONLY = dict.fromkeys(GOOD[2:], "outputs") | dict.fromkeys(FLAWED[3:], "states")


def random_log(rng: Rng, kind: str, role: str) -> Log:
    """Sensor noise is 0.1% to 5% for outputs, and a tenth of that for states."""
    m = 2 if kind in FLAWED[:2] else 1 if kind in ("step test", "feedback alone") else None
    m = m or int(rng.integers(1, 3))
    n = int(rng.integers(2 if kind == "part of the state" else m, 5))
    p = int(rng.integers(1, min(n, 2) + 1)) if role == "outputs" else None
    rig, rows = random_rig(rng, n, m, p), int(between(rng, 500, 4000))
    noise = between(rng, 1e-3, 0.05) / (1 if role == "outputs" else 10)
    inputs = excitation(rng, rows, m)
    read_back = between(rng, 1e-4, 1e-2) * rng.standard_normal(inputs.shape)
    match kind:
        case "closed loop, excited":
            pi, setpoint = random_pi(rng, rig), np.zeros(rows)
            if rng.random() < 0.5:
                setpoint, inputs[:, 0] = inputs[:, 0].copy(), 0.0
            return record(rng, rig, inputs, noise, pi=pi, setpoint=setpoint)
        case "dead time":
            rig = rig.delayed(int(between(rng, 1, 30)))
        case "step test":
            inputs = 1.0 * (np.arange(rows) >= between(rng, 5, 100))[:, None]
            noise /= 5
        case "idle input":
            inputs[:, 1] = 0.0
        case "inputs together":
            inputs[:, 1] = rng.uniform(0.3, 1.5) * rng.choice([-1, 1]) * inputs[:, 0]
        case "feedback alone":
            load = np.sin(np.arange(rows)[:, None] / between(rng, 5, 100))
            drift = scipy.signal.lfilter([0.14], [1, -0.99], rng.standard_normal((rows, 1)), axis=0)
            load = load if rng.random() < 0.5 else drift
            log = record(rng, rig, 0 * inputs, noise, load, random_pi(rng, rig))
            return replace(log, u=log.u + log.u.std() * read_back)
        case "part of the state":
            rig = replace(rig, C=rig.C[: rng.integers(1, n)])
        case "noisy states":
            noise = between(rng, 0.005, 0.1)
    log = record(rng, rig, inputs, noise)
    return replace(log, u=log.u + read_back) if kind in FLAWED[:2] else log
