from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from robustenkf.errors import InputError
from robustenkf.files import files
from robustenkf.files.matrices import read_matrices

A, B = np.array([[0, 1, 0], [-2, -3, 4], [0, 0, -1]]), np.array([[0], [1], [2]])


def save_v73(path, **arrays):
    """As MATLAB does: HDF5 behind a 512-byte header, transposed, and sparse ones as groups."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if scipy.sparse.issparse(array):
                group = file.create_group(name)
                group.attrs["MATLAB_sparse"] = np.uint64(array.shape[0])
                group["data"] = array.data.astype(float)
                group["ir"], group["jc"] = np.uint64(array.indices), np.uint64(array.indptr)
            else:
                file[name] = array.T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_folder(a, b, encoding="utf-8", names=("A.csv", "B.csv")):
    (folder := Path("plant")).mkdir()
    for name, text in zip(names, (a, b), strict=True):
        (folder / name).write_bytes(text.encode(encoding))
    return folder


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("p.npz", lambda p: np.savez(p, A=A, B=B)),
        ("p.npz", lambda p: np.savez_compressed(p, a=A, b=B[:, 0], notes=np.array([{}]))),
        ("p.mat", lambda p: scipy.io.savemat(p, {"A": np.int8(A), "B": np.uint8(B[:, 0])})),
        ("p.mat", lambda p: scipy.io.savemat(p, {"A": scipy.sparse.csc_array(1.0 * A), "B": B})),
        ("p.mat", lambda p: save_v73(p, A=A, B=B)),
        ("p.mat", lambda p: save_v73(p, A=scipy.sparse.csc_array(A), B=B)),
    ],
)
def test_archives_as_people_save_them(name, save):
    save(name)
    for read, expected in zip(read_matrices(Path(name)), (A, B), strict=True):
        np.testing.assert_array_equal(read, expected.astype(float), strict=True)


@pytest.mark.parametrize(
    "files",
    [
        ("0,1.5\n-2,0\n", "0\n0.5\n"),
        ("0,1.5\r\n-2,0\r\n", "0,0.5", "utf-8-sig"),
        ("0\t1.5\n-2\t0\n", "0\n0.5\n", "utf-16"),
        ("0;1,5\n-2;0\n", "0\n0,5\n"),
        ("State matrix\nx1,x2\n\n0,1.5\n,\n-2,0\n", "Input matrix\n0\n0.5\n"),
        ("# saved\n 0.0e+00  1.5e+00\n-2.0e+00  0.0e+00\n", "0\n.5", "utf-8", ("a.CSV", "b.csv")),
    ],
)
def test_csv_folders_as_people_save_them(files):
    A, B = read_matrices(save_folder(*files))
    assert (A.tolist(), B.tolist()) == ([[0, 1.5], [-2, 0]], [[0], [0.5]])


@pytest.mark.parametrize(
    ("a", "message"),
    [
        ("0,1\n2,\n", "row 2, column 2, is empty"),
        ("0,nan\n2,3\n", "row 1, column 2, holds 'nan'"),
        ("0,1\n#DIV/0!,3\n", "row 2, column 1, holds '#DIV/0!'"),
        ("0,1\n2,3,4\n", "row 2, has 3 cells"),
        ("", "holds no numbers"),
    ],
)
def test_a_faulty_csv_names_the_row(a, message):
    with pytest.raises(InputError, match=message):
        read_matrices(save_folder(a, "0\n1\n"))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"A": A}, "has no B: it holds A"),
        ({"A": A[:2], "B": B}, r"shape \(2, 3\), but must be a square"),
        ({"A": A, "B": B[:2]}, r"A has shape \(3, 3\) and B has shape \(2, 1\)"),
        ({"A": A * [[1], [np.nan], [1]], "B": B}, "NaN or an infinity in row 2"),
        ({"A": A * 1j, "B": B}, "complex"),
        ({"A": A, "B": 0 * B}, "is zero"),
    ],
)
def test_faulty_arrays_are_named(arrays, message):
    np.savez("p.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_matrices(Path("p.npz"))


def test_nothing_is_unpickled():
    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("sprung"),)

    np.savez("p.npz", A=np.array([Trap()]), B=B)
    with pytest.raises(InputError, match="nothing is ever unpickled"):
        read_matrices(Path("p.npz"))
    assert not Path("sprung").exists()


@pytest.mark.parametrize("name", ["p.npz", "p.mat"])
def test_a_damaged_archive_is_named(name):
    Path(name).write_text("not an archive")
    with pytest.raises(InputError, match="not a readable"):
        read_matrices(Path(name))


def test_the_size_limit_covers_what_a_file_unpacks_to(monkeypatch):
    np.savez_compressed("p.npz", A=np.zeros((500, 500)), B=B)
    monkeypatch.setattr(files, "SIZE_LIMIT", 10**6)
    assert Path("p.npz").stat().st_size < 10**4
    with pytest.raises(InputError, match="past the size limit of 1 MB"):
        read_matrices(Path("p.npz"))


def test_a_sampling_time_beside_the_matrices_is_warned_about(experiment):
    scipy.io.savemat("p.mat", {"A": 0.9, "B": 0.1, "Ts": 0.1})
    run = experiment("pde=matrices pde.path=p.mat controller=lqr rollouts=1")
    assert "read as continuous-time" in run.record["warnings"][0]


def test_a_run_refuses_an_unreachable_unstable_mode(cli):
    np.savez("p.npz", A=np.diag([1, -1]), B=[0, 1])
    status, _, err = cli("run pde=matrices pde.path=p.npz")
    assert status == 2
    assert "no input reaches its unstable mode with eigenvalue 1" in err
