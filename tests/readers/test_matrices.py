import gzip
import re
import struct
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse

import robustenkf as rk
from robustenkf.errors import InputError
from robustenkf.readers import files
from robustenkf.readers.matrices import checked_matrices, read_matrices

A, B = np.array([[0, 1], [-2, -0.5]]), np.array([[0.0], [1.0]])
E, C = np.diag([1.0, 5.0]), np.array([[1.0, 0.0]])
K0 = [0.23607, 0.81230]


def save_v73(path, variables):
    """As MATLAB does: HDF5 behind a 512-byte header, transposed, and sparse ones as groups."""

    def parted(array):
        is_complex = np.iscomplexobj(array)
        return array.view([("real", float), ("imag", float)]) if is_complex else array

    def write(parent, name, value):
        kind = "double"
        if isinstance(value, dict):
            kind, group = "struct", parent.create_group(name)
            for item in value.items():
                write(group, *item)
        elif isinstance(value, str):  # an object of this class
            kind, parent[name] = value, np.uint32([[0xDD000000, 2, 1, 1, 1, 1]])
            parent[name].attrs["MATLAB_object_decode"] = 3
        elif scipy.sparse.issparse(value):
            group = parent.create_group(name)
            group.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            group["data"] = parted(value.data)
            group["ir"], group["jc"] = np.uint64(value.indices), np.uint64(value.indptr)
        else:
            parent[name] = parted(np.atleast_2d(value).T.copy())
        parent[name].attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for item in variables.items():
            write(file, *item)
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_v7(path, variables):
    """SciPy writes no objects, so a text here stands for an object of that class."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    objects = {name: kind for name, kind in variables.items() if isinstance(kind, str)}
    arrays = {name: value for name, value in variables.items() if name not in objects}
    scipy.io.savemat(path, arrays, do_compression=True)
    numbers = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 6, 1))
    numbers += element(1, b"") + element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    with Path(path).open("ab") as file:
        for name, kind in objects.items():
            texts = b"".join(element(1, text.encode()) for text in (name, "MCOS", kind))
            flags = element(6, struct.pack("<II", 17, 0))
            file.write(element(14, flags + texts + element(14, numbers)))


def each_file(suffix, write):
    def save(folder, variables):
        folder.mkdir()
        for name, value in variables.items():
            matrix = value if scipy.sparse.issparse(value) else np.atleast_2d(value)
            write(folder / f"{name}{suffix}", matrix)

    return save


FORMATS = {
    "p.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "v4.mat": lambda path, variables: scipy.io.savemat(path, variables, format="4"),
    "v7.mat": save_v7,
    "v73.mat": save_v73,
    "market": each_file(".mtx", scipy.io.mmwrite),
    "npy": each_file(".npy", np.save),
    "savetxt": each_file(".csv", lambda path, x: np.savetxt(path, x, delimiter=",")),
    "pandas": each_file(".csv", lambda path, x: pd.DataFrame(x).to_csv(path)),
    "no_index": each_file(".csv", lambda path, x: pd.DataFrame(x).to_csv(path, index=False)),
    "named": each_file(
        ".csv", lambda path, x: pd.DataFrame(x).add_prefix("c").add_prefix("r", axis=0).to_csv(path)
    ),
}
MATLAB = ["v7.mat", "v73.mat"]


def read(form="v7.mat", output=None, **variables):
    FORMATS[form](Path(form), variables)
    return read_matrices(Path(form), output=output)


def read_texts(a, b, encoding="utf-8", names=("A.csv", "B.csv"), decimal=None):
    (folder := Path("plant")).mkdir(exist_ok=True)
    for name, text in zip(names, (a, b), strict=True):
        (folder / name).write_bytes(text.encode(encoding))
    return read_matrices(folder, decimal=decimal)


def gain(m):
    A, B = (x if m.E is None else np.linalg.solve(m.E, x) for x in (m.A, m.B))
    return (B.T @ scipy.linalg.solve_continuous_are(A, B, np.eye(2), np.eye(1)))[0]


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("unit", [1, 1j])
def test_every_format_gives_back_what_was_saved(form, unit):
    rng = np.random.default_rng(0)
    shapes = {"A": (3, 3), "B": (3, 2), "E": (3, 3), "C": (1, 3)}
    saved = {name: rng.random(shape) + unit * rng.random(shape) for name, shape in shapes.items()}
    saved["E"] += 3 * np.eye(3)
    m = read(form, output="C", Ts=1, **saved)
    for name, expected in saved.items():
        np.testing.assert_array_equal(getattr(m, name), expected, strict=True)
    assert (m.dt, m.warnings) == (1, ())


@pytest.mark.parametrize("form", [*MATLAB, "market"])
@pytest.mark.parametrize("unit", [1, 1j])
def test_sparse_matrices_stay_sparse_and_count_by_their_nonzeros(form, unit):
    n = 20_000  # dense, A would be six times the size limit
    big = scipy.sparse.diags_array([-2.0 * unit, 1], offsets=[0, 1], shape=(n, n), format="csc")
    m = read(form, A=big, E=2 * big, B=big[:, :2])
    assert isinstance(m.A, scipy.sparse.csc_array) and isinstance(m.E, scipy.sparse.csc_array)
    assert abs(m.A - big).max() == abs(m.E - 2 * big).max() == 0
    np.testing.assert_array_equal(m.B, big[:, :2].toarray())


@pytest.mark.parametrize("name", ["dt", "DT", "Ts", "ts"])
def test_a_sampling_time_makes_the_system_discrete(name):
    m = read("p.npz", A=0.9, B=1, **{name: 0.1})
    P = scipy.linalg.solve_discrete_are(m.A, m.B, 1, 1)
    assert (m.B * P * m.A / (1 + m.B * P * m.B)).item() == pytest.approx(0.53767, abs=1e-5)
    assert (m.dt, m.warnings) == (0.1, ())


def test_a_sampling_time_of_zero_means_continuous():
    m = read(A=A, B=B, Ts=0, E=np.empty((0, 0)), D=0, InputDelay=0)
    assert (m.dt, m.E, m.warnings) == (None, None, ())
    assert gain(m) == pytest.approx(K0, abs=1e-5)


def test_a_descriptor_system_gives_its_gain():
    assert gain(read(A=A, B=B, E=E, C=C)) == pytest.approx([0.23607, 1.40018], abs=1e-5)


def test_entries_of_very_different_sizes_are_kept():
    hydraulic = [[0, 1, 0], [0, -10, 1e-4], [0, -1e8, -5]]
    m = read("p.npz", A=hydraulic, B=[0, 0, 1e7])
    assert (m.A.tolist(), m.B.tolist()) == (hydraulic, [[0], [0], [1e7]])


@pytest.mark.parametrize("form", MATLAB)
def test_the_rest_of_a_workspace_does_no_harm(form):
    rest = {"m": 2.0, "c": 0.5, "t": np.arange(9.0), "p": {"k": 1.0}, "clock": "datetime"}
    m = read(form, A=A, B=B, a=3.0, b=4.0, **rest)
    assert gain(m) == pytest.approx(K0, abs=1e-5)
    assert m.warnings == ()


@pytest.mark.parametrize("form", MATLAB)
def test_matrices_are_found_inside_a_struct(form):
    m = read(form, output="C", a=1.0, b=1.0, sys={"A": A + 1, "B": B, "C": C, "Ts": 0.5})
    assert (m.A.tolist(), m.C.tolist(), m.dt) == ((A + 1).tolist(), C.tolist(), 0.5)


@pytest.mark.parametrize("form", MATLAB)
def test_an_object_is_named_with_how_to_save_its_matrices(form):
    m = read(form, A=A, B=B, sys="ss")
    assert gain(m) == pytest.approx(K0, abs=1e-5)
    assert "dssdata(sys)" in str(m.warnings[0])
    with pytest.raises(InputError, match=r"has no A.* plant in .* ss object.*dssdata\(plant\)"):
        read(form, plant="ss")
    with pytest.raises(InputError, match=r"B in .* is a MATLAB table object"):
        read(form, A=np.eye(6), B="table")


@pytest.mark.parametrize(
    ("others", "words"),
    [
        ({"C": C}, "holds C.*`output`"),
        ({"M": E}, "holds M.*mass matrix"),
        ({"mass_matrix": E}, "holds mass_matrix"),
        ({"E": 2.1e11}, "holds E.*shape of A"),
        ({"e": [-1, -2]}, "holds e"),
        ({"e": E}, "holds e"),
        ({"E": np.ones((100, 2))}, "holds E"),
        ({"E": np.diag(np.linalg.eigvals(A))}, "holds E"),
        ({"Ts_ms": 100}, "holds Ts_ms"),
        ({"D": 1}, "holds D.*D u"),
        ({"InputDelay": 0.2}, "holds InputDelay.*no delay"),
        ({"sample_time": 0.1}, "holds sample_time.*dt or Ts"),
        ({"Ts": [0.1, 0.2]}, "holds Ts.*one number"),
        ({"options": {"Ts": 0.1}}, "holds options.Ts"),
        ({"Q": E, "R": 2}, "holds Q, R"),
        ({"x_eq": [1, 0]}, "holds x_eq"),
        ({"old": {"A": -A, "B": B}}, "another A and B in old"),
        ({"Ts": 0.1, "Ad": A + 1, "Bd": B}, "read as continuous"),
    ],
)
def test_what_may_change_the_meaning_is_named(others, words):
    m = read(A=A, B=B, **others)
    assert (m.A.tolist(), m.E, m.C, m.dt) == (A.tolist(), None, None, None)
    [warning] = m.warnings
    assert re.search(words, str(warning))


@pytest.mark.parametrize("system", [{"A": A}, {"A": A, "E": E}, {"A": [[3, 1], [0, -0.5]]}])
def test_a_continuous_matrix_with_a_sampling_time_is_reported(system):
    assert "looks like a continuous" in str(read(B=B, Ts=0.1, **system).warnings[0])


def test_a_discrete_mass_is_no_matrix_of_eigenvalues():
    m = read(A=[[1, 0.1], [0, 2]], B=B, E=np.diag([1.0, 2]), Ts=0.1)
    assert (m.E.tolist(), m.warnings) == ([[1, 0], [0, 2]], ())


def test_parameters_named_a_and_b_are_not_the_plant():
    assert read(sys={"A": A, "B": B}, A=3, B=0.8).A.tolist() == A.tolist()
    with pytest.raises(InputError, match=r"a is one number.*among Ac"):
        read(Ac=A, Bc=B, a=3, b=0.8)


@pytest.mark.parametrize("form", ["p.npz", *MATLAB])
@pytest.mark.parametrize("kind", [np.uint8, np.int16, np.uint32])
def test_small_integer_types_do_not_overflow(form, kind):
    A, poles = kind([[150, 50], [50, 150]]), kind([[100, 0], [0, 200]])
    m = read(form, A=A, B=kind(B), E=poles)
    [warning] = m.warnings
    assert m.E is None and "save its mass matrix as E" in warning
    m = read(form, A=A, B=B > 0, E=kind([[250, 0], [0, 60]]), Ts=kind(200))
    assert (m.E.tolist(), m.B.tolist(), m.dt) == ([[250, 0], [0, 60]], B.tolist(), 200)


@pytest.mark.parametrize("form", MATLAB)
def test_sparse_integer_and_logical_matrices_become_real(form):
    whole = scipy.sparse.csc_array(np.uint8([[200, 0], [100, 255]]))
    m = read(form, A=whole, B=B, E=whole > 0)
    assert (m.A + m.A).toarray().tolist() == [[400, 0], [200, 510]]
    assert (m.E + m.E).toarray().tolist() == [[2, 0], [2, 2]]


def test_the_least_integer_of_its_type_is_not_taken_for_zero():
    assert "holds D" in str(read(A=A, B=B, D=np.int8([[-128, 0]])).warnings[0])


@pytest.mark.parametrize(
    "variables",
    [
        {"M": E, "D": E, "K": E, "B": B},
        {"M": E, "C": E, "K": E},
        {"beam": {"M": E, "K": E}},
        {"M": E, "D": E, "K": E, "a": 1.0, "b": 2.0},
    ],
)
def test_a_second_order_system_is_told_its_conversion(variables):
    with pytest.raises(InputError, match=r"E = \[I 0; 0 M\], A = \[0 I; -K -D\] and B = \[0; F\]"):
        read(**variables)


def test_a_packed_mass_matrix_is_read():
    read("market", A=A, B=B, E=E)
    plain = Path("market/E.mtx")
    Path("market/E.mtx.gz").write_bytes(gzip.compress(plain.read_bytes()))
    plain.unlink()
    assert read_matrices(Path("market")).E.tolist() == E.tolist()


def test_an_index_that_may_be_an_input_is_named():
    [warning] = read_texts("0,1.5\n-2,0\n", "0,0\n1,0.5\n").warnings
    assert "index=False" in str(warning)


def test_octaves_triplets_are_not_read_as_a_matrix():
    with pytest.raises(InputError, match="save -v7"):
        read_texts("# name: A\n# type: sparse matrix\n1 1 -1\n2 2 -2\n3 3 -3\n", "1\n1\n1\n")


def test_the_input_matrix_may_have_another_name():
    scipy.io.savemat("p.mat", {"A": np.int8(2 * A), "B1": E, "B2": np.uint8(B.T), "D11": 0})
    m = read_matrices(Path("p.mat"), "B2")
    assert (m.A.tolist(), m.B.tolist()) == ((2 * A).tolist(), B.tolist())


@pytest.mark.parametrize(
    "files",
    [
        ("0,1.5\n-2,0\n", "0\n0.5\n"),
        ("0,1.5\r\n-2,0\r\n", "0,0.5", "utf-8-sig"),
        ("0\t1.5\n-2\t0\n", "0\n0.5\n", "utf-16"),
        ("0;1,5\n-2;0\n", "0\n0,5\n"),
        ("0\t1,5\n-2\t0\n", "0\n0,5\n"),
        ("State matrix\nx1,x2\n\n0,1.5\n,\n-2,0\n", "Input matrix\n0\n0.5\n"),
        ("# saved\n 0.0e+00  1.5e+00\n-2.0e+00  0.0e+00\n", "0\n.5", "utf-8", ("a.CSV", "b.csv")),
        ('"","V1","V2"\n"1",0,1.5\n"2",-2,0\n', '"","V1"\n"1",0\n"2",0.5\n'),
        ("state,0,1\n0,0,1.5\n1,-2,0\n", "state,0\n0,0\n1,0.5\n"),
        ("state,x,v\n0,0,1.5\n1,-2,0\n", "state,u\n0,0\n1,0.5\n"),
        (",1,2\n1,0,1.5\n2,-2,0\n", ",1\n1,0\n2,0.5\n"),
        (";0;1\n0;0,0;1,5\n1;-2,0;0,0\n", ";0\n0;0,0\n1;0,5\n"),
    ],
)
def test_csv_folders_as_people_save_them(files):
    m = read_texts(*files)
    assert (m.A.tolist(), m.B.tolist()) == ([[0, 1.5], [-2, 0]], [[0], [0.5]])


def test_semicolons_in_one_file_do_not_make_decimal_commas_in_another():
    assert read_texts("0;1\n-2;-0.5\n", "1,0\n0,1\n").B.tolist() == np.eye(2).tolist()
    expected = np.array([[1.07607, -0.03988], [-0.03988, 0.58104]])
    assert rk.learn(rk.Plant.load("plant")).K == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        ("0,1\n-2,-1\n", "1,0\n0,1\n", [[1, 0], [0, 1]]),
        ("0,1.5\n-2,0\n", "0\n0,5\n", [[0], [0.5]]),
        ("0;1,5\n-2;0\n", "0,00\n0,05\n", [[0], [0.05]]),
        ("0;1,5\n-2;0\n", "0,1\n", [[0], [1]]),
        ("0;1,5\n-2;0\n", "0,0.5\n1,0\n", [[0, 0.5], [1, 0]]),
        ("0;1,5\n-2;0\n", "1.0D+03\n2.5d-01\n", [[1000], [0.25]]),
        ("0,1\n-2,-1\n", '"1,500.25"\n0.5\n', [[1500.25], [0.5]]),
        ("-0,5\n", "2\n", [[2]]),
    ],
)
def test_each_file_gets_the_one_reading_that_fits(a, b, expected):
    assert read_texts(a, b).B.tolist() == expected


@pytest.mark.parametrize(
    ("a", "b", "readings", "with_point", "with_comma"),
    [
        ("0;1\n-2;0\n", "1,0\n0,1\n", r"1 and 0 .* 1\.0 ", [[1, 0], [0, 1]], [[1], [0.1]]),
        ("0;1\n-2;0\n", "1,500\n2,250\n", r"1500 .* 1\.5 ", [[1500], [2250]], [[1.5], [2.25]]),
        ("0,1\n-2,0\n", '0\n"1,500"\n', r"1500 .* 1\.5 ", [[0], [1500]], [[0], [1.5]]),
        (
            "0,1\n-2,0\n",
            "0;1\n1.500;0\n",
            r"1\.5 .* 1500 ",
            [[0, 1], [1.5, 0]],
            [[0, 1], [1500, 0]],
        ),
        ("-1\n", "2,5\n", r"2 and 5 .* 2\.5 ", [[2, 5]], [[2.5]]),
    ],
)
def test_a_file_with_two_readings_needs_its_decimal_mark(a, b, readings, with_point, with_comma):
    with pytest.raises(InputError, match=rf"B\.csv .*{readings}with `decimal"):
        read_texts(a, b)
    assert read_texts(a, b, decimal=".").B.tolist() == with_point
    assert read_texts(a, b, decimal=",").B.tolist() == with_comma


def test_decimal_commas_in_one_file_settle_nothing_in_another():
    with pytest.raises(InputError, match=r"B\.csv has two readings"):
        read_texts("0;1,5\n-2;0\n", "0,0\n0,5\n")
    assert rk.Plant.load("plant", decimal=",").n_inputs == 1
    with pytest.raises(InputError, match=r"A\.csv, row 1, column 2, .* no number with `decimal"):
        rk.Plant.load("plant", decimal=".")


def test_a_sampling_time_with_a_comma_is_read_or_refused():
    read_texts("0.5\n", "1\n")
    Path("plant/dt.csv").write_text("0,25\n")
    assert read_matrices(Path("plant")).dt == 0.25
    Path("plant/dt.csv").write_text("1,500\n")
    with pytest.raises(InputError, match=r"dt\.csv has '1,500'.*`decimal"):
        read_matrices(Path("plant"))


@pytest.mark.parametrize(
    ("a", "message"),
    [
        ("0,1\n2,\n", "row 2, column 2, is empty"),
        ("0,nan\n2,3\n", "row 1, column 2, holds 'nan'"),
        ("0,1\n#DIV/0!,3\n", "row 2, column 1, holds '#DIV/0!'"),
        ("0,1\n(2),3\n", r"holds '\(2\)'"),
        (",0,1\n0,1,2\n1,3,\n", "row 3, column 3, is empty"),
        ("0,1\n2,3,4\n", "row 2, has 3 cells"),
        ("5\n", r"B has shape \(2, 1\)"),
        ("", "holds no numbers"),
    ],
)
def test_a_faulty_csv_names_the_row(a, message):
    with pytest.raises(InputError, match=message):
        read_texts(a, "0\n1\n")


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"A": A}, "has no B: it holds A"),
        ({"A": A[:1], "B": B}, r"shape \(1, 2\), but must be a square"),
        ({"A": A, "B": np.ones((3, 1))}, r"A has shape \(2, 2\) and B has shape \(3, 1\)"),
        ({"A": A, "B": B, "E": np.eye(3)}, r"E has shape \(3, 3\)"),
        ({"A": A, "B": B, "C": np.eye(3), "output": "C"}, "C needs 2 columns"),
        ({"A": A, "B": B, "output": "H"}, "has no H"),
        ({"A": A * [[1], [np.nan]], "B": B}, "NaN or an infinity in row 2"),
        ({"A": scipy.sparse.csc_array([[0, 1], [np.inf, 0]]), "B": B}, "infinity in row 2"),
        ({"A": A, "B": 0 * B}, "is zero"),
        ({"A": A, "B": B, "Ts": -1}, "Ts in .* is -1.*unspecified"),
        ({"A": A, "B": B, "Ts": 0, "dt": 0.1}, "Ts = 0 and dt = 0.1|dt = 0.1 and Ts = 0"),
        ({"one": {"A": A, "B": B}, "two": {"A": A, "B": B}}, "each of one, two"),
    ],
)
def test_faulty_arrays_are_named(variables, message):
    with pytest.raises(InputError, match=message):
        read(**variables)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_arguments_are_cleaned_as_files_are():
    m = checked_matrices(np.matrix(A + 0j), [0, 1], scipy.sparse.coo_matrix(E), [1, 0], dt=0)
    for cleaned, expected in ((m.A, A), (m.B, B), (m.E.toarray(), E), (m.C, C)):
        np.testing.assert_array_equal(cleaned, expected, strict=True)
    assert (type(m.A), type(m.E), m.dt) == (np.ndarray, scipy.sparse.csc_array, None)
    assert checked_matrices(-1, [1, 2], 2, [3, 4]).C.tolist() == [[3], [4]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0, 1], [2]], B), "A holds .* unequal length"),
        ((A, None), "B holds"),
        ((A, ["0", "1"]), "B holds text"),
        ((A, B, None, None, True), "`dt` is True"),
        ((A, B, None, None, -0.1), "`dt` must be one number"),
    ],
)
def test_faulty_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        checked_matrices(*arguments)


def test_nothing_is_unpickled():
    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("sprung"),)

    assert read("p.npz", A=A, B=B, notes=np.array([Trap()])).A.tolist() == A.tolist()
    with pytest.raises(InputError, match="nothing is ever unpickled"):
        read("p.npz", A=np.array([Trap()]), B=B)
    assert not Path("sprung").exists()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("p.npz", "not an archive", "not a readable"),
        ("p.mat", "not an archive", "not a readable"),
        ("p.mat", "# Created by Octave 8.4.0\n# name: A\n# type: scalar\n1\n", "save -v7 p.mat"),
    ],
)
def test_a_file_in_another_format_is_named(name, text, message):
    Path(name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_matrices(Path(name))


@pytest.mark.parametrize("form", ["p.npz", "v7.mat"])
def test_the_size_limit_covers_what_is_read_of_a_file(monkeypatch, form):
    monkeypatch.setattr(files, "SIZE_LIMIT", 10**6)
    assert read(form, A=A, B=B, other=np.zeros((500, 500))).A.tolist() == A.tolist()
    with pytest.raises(InputError, match="past the size limit of 1 MB"):
        read(form, A=np.zeros((500, 500)), B=B)


def test_an_index_must_count_all_rows_of_a_long_file():
    Path("plant").mkdir()
    scipy.io.mmwrite("plant/A.mtx", -scipy.sparse.eye_array(1100))
    pd.DataFrame(np.ones((1100, 2))).to_csv("plant/B.csv")
    assert read_matrices(Path("plant")).B.shape == (1100, 2)
    pd.DataFrame(np.ones((1100, 2)), index=[*range(1099), 7]).to_csv("plant/B.csv")
    with pytest.raises(InputError, match="row 1, column 1, is empty"):
        read_matrices(Path("plant"))
