from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.linalg

import robustenkf
from robustenkf.errors import InputError
from robustenkf.files.snapshots import read_snapshots

CLEAN = "t,x1,x2,u1\n0,1.5,2,3\n0.5,4,5,6\n1,7,8.25,9\n"


def read(text, encoding="utf-8"):
    Path("log.csv").write_bytes(text.encode(encoding))
    return read_snapshots(Path("log.csv"))


def assert_is_clean(data):
    [(states, inputs)] = data.trajectories
    assert states.tolist() == [[1.5, 2], [4, 5], [7, 8.25]]
    assert (inputs.tolist(), data.dt) == ([[3], [6], [9]], 0.5)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN, "utf-8-sig"),
        (CLEAN, "utf-16"),
        (CLEAN, "utf-16-be"),
        (CLEAN.replace("\n", "\r\n"), "utf-8"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        ("# " + CLEAN.replace(",", " "), "utf-8"),
        ("Prüfstand 3, Dienstag\n\n" + CLEAN, "cp1252"),
        (CLEAN.replace("\n", "\n,,,\n\n"), "utf-8"),
        (CLEAN.upper(), "utf-8"),
        (CLEAN.replace("u1\n", "u1\ns,m,m/s,N\n"), "utf-8"),
        ("u1,x2,note,x1,Time (s)\n9,8.25,c,7,1\n3,2,a,1.5,0\n6,5,b,4,0.5\n", "utf-8"),
    ],
)
def test_csv_as_people_save_it(text, encoding):
    assert_is_clean(read(text, encoding))


@pytest.mark.parametrize("name", ["log.npz", "log.mat"])
def test_arrays_in_either_orientation(name):
    arrays = {"t": [0, 0.5, 1], "X": [[1.5, 4, 7], [2, 5, 8.25]], "u": [3, 6, 9]}
    np.savez("log.npz", **arrays)
    scipy.io.savemat("log.mat", arrays)
    assert_is_clean(read_snapshots(Path(name)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("4,5", "4,"), "row 3, column x2, is empty"),
        (CLEAN.replace("8.25", "NaN"), "row 4, column x2, holds 'NaN'"),
        (CLEAN + "1.7,1,1,1\n", "uneven time steps: 0.7 up to row 5"),
        (CLEAN + "0,1,1,1\n", "rows 2 and 5 have the same time"),
        (CLEAN.replace("u1", "force"), "has no inputs"),
        (CLEAN.replace("x2", "x1"), "same column twice"),
        (CLEAN.replace(",", ";").replace("1.5", "1,5"), "one decimal mark"),
        (CLEAN[:11], "no trajectory with two rows"),
        ("", "no header row"),
    ],
)
def test_a_faulty_log_names_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_rounded_times_are_even_but_one_late_sample_is_not():
    def log(times):
        return "t,x1,u1\n" + "".join(f"{t:.3f},1,1\n" for t in times)

    assert read(log(np.arange(100) / 60)).dt == pytest.approx(1 / 60, rel=1e-3)
    with pytest.raises(InputError, match="uneven"):
        read(log(np.arange(100) / 100 + 0.001 * (np.arange(100) > 50)))


def test_arrays_whose_lengths_disagree_are_refused():
    np.savez("log.npz", t=np.arange(5), x=np.ones((4, 2)), u=np.ones(5))
    with pytest.raises(InputError, match=r"t has 5 entries and x has shape \(4, 2\)"):
        read_snapshots(Path("log.npz"))


def test_interleaved_trajectories_of_a_double_integrator_give_its_model_and_gain(experiment):
    rng, rows, dt = np.random.default_rng(0), [], 0.1
    for label in "abc":
        x, v = rng.standard_normal(2)
        for k, u in enumerate(rng.standard_normal(40)):
            rows.append({"t": k * dt, "x1": x, "x2": v, "u1": u, "trajectory": label})
            x, v = x + dt * v + dt**2 / 2 * u, v + dt * u
    pd.DataFrame(rows).sort_values("t").to_csv("log.csv")
    run = experiment("pde=snapshots pde.path=log.csv enkf=sqrt rollouts=4")

    A, B = np.array([[0, 1], [0, 0]]), np.array([[0], [1]])
    with np.load(run.folder / "model.npz") as model:
        assert abs(model["A"] - A).max() + abs(model["B"] - B).max() < 1e-9
    K = B.T @ scipy.linalg.solve_continuous_are(A, B, np.eye(2), np.eye(1))
    assert robustenkf.load_controller(run.folder).K[0] == pytest.approx(K[0], rel=0.01)
    assert run.record["dmdc"]["held_out_error"] < 1e-9
