"""Each form of a matrix or coefficient file gives its numbers, or an error with the true cause."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io, sparse

from qctrl_cli.errors import InputError
from qctrl_cli.spec import Spec
from qctrl_cli.spec.formats.arithmetic import read_entry
from qctrl_cli.spec.formats.array_files import read_coefficients, read_matrix

# Neither is symmetric, so a transposed reading fails.
REAL = np.array([[0.25, -1.5], [2, 0]])
COMPLEX = np.array([[0.25 + 2j, -1.5j], [2, -0.125 - 1j]])
MARKET = "%%MatrixMarket matrix coordinate "
SAVERS = {
    "a.npz": lambda name, array: np.savez_compressed(name, drift=array),
    "csr.npz": lambda name, array: sparse.save_npz(name, sparse.csr_matrix(array)),
    "dia.npz": lambda name, array: sparse.save_npz(name, sparse.dia_matrix(array)),
    "a.mat": lambda name, array: io.savemat(name, {"H": array}, do_compression=True),
    "sparse.mat": lambda name, array: io.savemat(name, {"H": sparse.csc_matrix(array)}),
    "a.mtx": io.mmwrite,
    "sparse.mtx": lambda name, array: io.mmwrite(name, sparse.coo_matrix(array)),
    "repr.txt": lambda name, array: Path(name).write_text(repr(array)),
    "str.txt": lambda name, array: Path(name).write_text(str(array)),
}


def written(text):
    Path("a.txt").write_text(text, encoding="utf-8")
    return str(Path("a.txt").resolve())


@pytest.mark.parametrize("name", SAVERS)
def test_what_libraries_write(name):
    SAVERS[name](name, COMPLEX)
    assert_array_equal(read_matrix(name).array, COMPLEX)
    SAVERS[name](name, column := np.arange(-9.0, 9)[:, None] / 8)
    assert_array_equal(read_coefficients(name), column.ravel())
    with pytest.raises(InputError, match="18 x 1"):
        read_matrix(name)
    SAVERS[name](name, REAL)
    with pytest.raises(InputError, match="one row or column"):
        read_coefficients(name)


@pytest.mark.parametrize("name", ["a.npz", "csr.npz", "a.mat", "sparse.mtx"])
def test_files_cut_short(name):
    SAVERS[name](name, COMPLEX)
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: content.rindex(b"\n2 2")] if name.endswith("mtx") else content[:-30])
    with pytest.raises(InputError, match="cut short"):
        read_matrix(name)


def test_archives_without_one_plain_array():
    np.savez("two.npz", u=REAL, v=REAL)
    np.savez("object.npz", u=np.array([[None]]))
    io.savemat("two.mat", {"u": REAL, "v": REAL})
    io.savemat("struct.mat", {"u": {"field": REAL}})
    sparse.save_npz("huge.npz", sparse.coo_matrix((10**6, 10**6)))
    Path("new.mat").write_bytes(b"MATLAB 7.3 MAT-file")
    with zipfile.ZipFile("book.xlsx", "w") as archive:
        archive.writestr("sheet.xml", "")
    causes = {"two.npz": '"u", "v"', "two.mat": '"u", "v"', "object.npz": "object", "struct.mat": "class struct"}
    for name, cause in (causes | {"huge.npz": "above the limit", "new.mat": "-v7", "book.xlsx": "as CSV"}).items():
        with pytest.raises(InputError, match=cause):
            read_matrix(name)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,25;-1,5\n2;0\n", REAL),
        ("0,25\t-1,5\n2\t0\n", REAL),
        ("0,25 -1,5\n2 0\n", REAL),
        ('"0,25","-1,5"\n2,0\n', REAL),
        ("sep=,\n0.25,-1.5\n2,0\n", REAL),
        (",0,1\n0,(0.25+2j),-1.5j\n1,(2+0j),(-0.125-1j)\n", COMPLEX),
        (";0;1\n0;0,25;-1,5\n1;2,0;0,0\n", REAL),
        (",g,e\ng,0.25,-1.5\ne,2,0\n", REAL),
        ("      0    1\n0  0.25 -1.5\n1  2.00  0.0\n", REAL),
        ("1/4 -3 / 2\nsqrt(4) 0\n", REAL),
        ("2×2 Matrix{Rational{Int64}}:\n 1//4  -3//2\n 2//1    ⋅\n", REAL),
        ("H =\n\n   1.0e+02 *\n\n    0.0025   -0.0150\n    0.0200         0\n", REAL),
        ("ans =\n\n  Column 1\n\n 0.25 + 2.00i\n 2.00 + 0.00i\n\n  Column 2\n\n 0.00 - 1.50i\n -0.125 - 1i\n", COMPLEX),
        ("# name: H\n# type: complex matrix\n (0.25,2) (0,-1.5)\n (2,0) (-0.125,-1)\n", COMPLEX),
        ("H = 1/2 * [1 ...\n -6; 8 0] ./ 2;", REAL),
        ("-np.array([[-1, 6], [-8, 0]], dtype=complex) / np.sqrt(16)", REAL),
        ("Out[4]= {{1/4 + 2 I, (-3*I)/2},\n {Sqrt[Sqrt[16]], -1.25*^-1 - I}}", COMPLEX),
        (f"Quantum object: dims=[[2], [2]], shape=(2, 2), type='oper'\nQobj data =\n{COMPLEX}", COMPLEX),
        (f"Operator({COMPLEX.tolist()},\n  input_dims=(2,), output_dims=(2,))", COMPLEX),
        (MARKET + "real general\n2 2 2\n1 2 3\n2 1 4", [[0, 3], [4, 0]]),
        (MARKET + "complex hermitian\n2 2 1\n2 1 0 1\n", [[0, -1j], [1j, 0]]),
        # These are square as they stand, so they have no header and no decimal commas.
        ("0,1,2\n0,5,6\n1,7,8\n", [[0, 1, 2], [0, 5, 6], [1, 7, 8]]),
        (",0,1,\n,2,3,\n", [[0, 1], [2, 3]]),
        ("1,2\t3,4\n" * 4, [[1, 2, 3, 4]] * 4),
    ],
)
def test_text_forms(text, expected, caplog):
    assert_allclose(read_matrix(written(text)).array, expected, rtol=1e-15)
    assert not caplog.text


def test_a_header_that_could_be_a_row_is_reported(caplog):
    assert_array_equal(read_matrix(written("0,1\n0.25,-1.5\n2.0,0.0\n")).array, REAL)
    assert "line 1 was read as pandas' column numbers" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("3,\n,4\n", "line 1 has an empty cell, in column 2"),
        (",1,2\n1,5,6\n2,6,7\n", "line 1 has an empty cell.* labels"),
        ("Drift,\n1,2\n3,4\n", 'line 1: expected a number.* "Drift"'),
        (",g,e\ne,1,2\ng,3,4\n", "another order"),
        ("1,250;0\n0;2,500\n", "decimals or thousands"),
        ("[[0, 1], [2, 3], [4, 5]]", "3 x 2"),
        (repr(np.eye(40)), "entries left out"),
        ("40×40 Matrix{Float64}:\n 1.0  …  0.0\n ⋮  ⋱\n 0.0  …  1.0\n", "entries left out"),
        ("[1 2; 3 4]'", "outside the brackets"),
        ("1 + 2*[1 2; 3 4]", "outside the brackets"),
        ("[1 2; 3 4]^2", "outside the brackets"),
        ("{{1, 2}/2, {3, 4}}", "between its rows"),
        ("1/0 0\n0 1\n", "divides by zero"),
        ("1/2i 0\n0 1\n", "two ways"),
        ("3/5/2024 0\n0 1\n", "expected a number"),
        ("0.5-0.5 0\n0 1\n", "expected a number"),
        ("open('a') 0\n0 1\n", "expected a number"),
        (MARKET + "real general\n2 2 1\n1 1 0,5\n", "line 3: .* with a point"),
        (MARKET + "real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "twice"),
        (MARKET + "real general\n99999 99999 1\n1 1 1\n", "above the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_true_causes(text, cause):
    with pytest.raises(InputError, match=cause):
        read_matrix(written(text))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [("sqrt(-1)", 1j), ("-2^2", -4), ("E^(I Pi/2)", 1j), ("(1+im)/√2", (1 + 1j) / 2**0.5), ("2cos(π/3)", 1)],
)
def test_formulas(formula, expected):
    assert read_entry(formula) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "0,25\n-1,5\n2\n",
        "0,25;-1,5;2",
        ",0\n0,0.25\n1,-1.5\n2,2.0\n",
        "1/4\n-3/2\n2\n",
        "array([ 0.25, -1.5 ,\n        2.  ])",
        "3-element Vector{Float64}:\n  0.25\n -1.5\n  2.0\n",
        "{2.5*^-1, -3/2, 2}",
        "[1; -6; 8]/4",
    ],
)
def test_coefficient_forms(text):
    assert read_coefficients(written(text)).tolist() == [0.25, -1.5, 2]


@pytest.mark.parametrize(("text", "cause"), [("0,5\n1,7\n", "second column"), (str(np.ones(2000)), "left out")])
def test_unclear_coefficients(text, cause):
    with pytest.raises(InputError, match=cause):
        read_coefficients(written(text))


def test_a_formula_among_the_nonzero_entries():
    entries = [[0, 1, "exp(i*pi/2)"], [1, 0, "3/5 + 0.8i"]]
    spec = Spec.model_validate(
        {"qudit": [{"frequency": 5}], "gate": {"matrix": {"size": 2, "entries": entries}, "duration": 9}}
    )
    np.testing.assert_allclose(spec.gate.matrix.array, [[0, 1j], [0.6 + 0.8j, 0]], atol=1e-15)


def test_formulas_as_the_amplitudes_of_a_state():
    gate = {"from_state": "0", "to_state": ["1/sqrt(2)", "-i/sqrt(2)"], "duration": 9}
    spec = Spec.model_validate({"qudit": [{"frequency": 5}], "gate": gate})
    assert (spec.gate.to_state, spec.notes) == (pytest.approx((0.5**0.5, -1j * 0.5**0.5)), ())
