"""What languages put around the numbers of an array: headings, brackets, and a factor common to all entries."""

import re
from dataclasses import dataclass
from itertools import islice

from qctrl_cli.spec.formats.arithmetic import evaluate
from qctrl_cli.spec.schema.scalars import PLAIN_SIGNS, UNSIGNED
from qctrl_cli.spec.schema.wording import show

# A spreadsheet's #DIV/0! or #N/A is a missing number, not a comment.
_COMMENT = re.compile(r"#(?!DIV/0!|N/A|NAME\?|NUM!|REF!|VALUE!).*|^[ \t]*%.*", re.MULTILINE)
_HEADINGS = (
    r'"?sep=."?[,;]*$',  # Excel
    r"Quantum object:.*\s*Qobj data =",
    r"[0-9]+(?:[×x][0-9]+|-element) [A-Za-z].*:$",  # Julia
    r"Out\[[0-9]+\] ?[=:]",  # Mathematica and IPython
    r"\w+ *=",
)
_HEADING = re.compile(rf"\s*(?:{'|'.join(_HEADINGS)})", re.MULTILINE)
_MATLAB_FACTOR = re.compile(rf"\s*({UNSIGNED}) \*[ \t]*\n")
_MATLAB_COLUMNS = re.compile(r"^ *Columns? [0-9]+(?: (?:through|and) [0-9]+)?:? *$", re.MULTILINE)
_OCTAVE_COMPLEX = re.compile(r"\(([^(),]+),([^(),]+)\)")
_MATHEMATICA_CALL = re.compile(r"\b(Sqrt|Exp|Cos|Sin)\[([^\[\]]*)\]")
_CONSTRUCTOR = re.compile(r"\b(?:\w+\.)?(?:array|[mM]atrix|Operator|Qobj)\(\s*(?=\[)")
_CONSTRUCTOR_END = re.compile(r"\]\s*(?:,\s*\w+ ?=(?:[^()]|\([^()]*\)){1,200})?\)")
_ROW = re.compile(r"\[([^\[\]]*)\]")
# NumPy pads when it prints: "0.5 +0.5j".
_PADDED_IMAGINARY_PART = re.compile(rf"(?<=[0-9.]) ([+-])(?={UNSIGNED} ?j)")
_ELISION = re.compile(r"\.\.\.|[…⋮⋱⋯]|<<[0-9]+>>")


@dataclass(frozen=True)
class Printed:
    """The entries of an array, one row a line. Unless they stood in brackets, the lines keep their numbers."""

    text: str
    factor: complex = 1
    has_brackets: bool = False
    # Whether inner brackets mark rows. Without them, the lines may be one long row, wrapped.
    has_rows: bool = False


def unwrap(text: str, most_rows: int) -> Printed:
    """Strip a file's `text` down to the entries of its array. Rows beyond `most_rows` + 1 may be left out."""
    if re.search(r"^# type: complex matrix", text, re.MULTILINE):
        text = _OCTAVE_COMPLEX.sub(r"\1+\2j", text)
    text = _COMMENT.sub("", text).translate(PLAIN_SIGNS)
    if heading := _HEADING.match(text):
        text = _without(heading)
    for _ in range(3):  # Calls may be nested.
        text = _MATHEMATICA_CALL.sub(r"\1(\2)", text)
    if "{" in text and "[" not in text:
        text = text.replace("\\\n", "").replace("\n", " ").replace("{", " [").replace("}", "]")
    if 0 <= text.find("[") < text.rfind("]"):
        return _from_brackets(text, most_rows)
    factor = 1.0
    if scale := _MATLAB_FACTOR.match(text):
        text, factor = _without(scale), float(scale[1])
    # Julia prints a dot for the zeros of a sparse or diagonal matrix.
    return Printed(_joined_columns(text).replace("⋅", "0"), factor)


def check_whole(text: str) -> None:
    """Raise ValueError if `text` has the marks that a program prints in place of entries."""
    if mark := _ELISION.search(_COMMENT.sub("", text)):
        raise ValueError(
            f"was printed with entries left out, at {show(mark[0])}; "
            "save the array itself, as with numpy.save, writedlm or writematrix"
        )


def _without(start: re.Match[str]) -> str:
    """Remove the matched start of a text, but keep its line ends, so that messages give the right lines."""
    return "\n" * start[0].count("\n") + start.string[start.end() :]


def _joined_columns(text: str) -> str:
    """Join the blocks of columns in which MATLAB and Octave print a wide matrix, one below the other."""
    before, *parts = _MATLAB_COLUMNS.split(text)
    if before.strip() or not parts:
        return text
    blocks = [part.strip().split("\n") for part in parts]
    if len(set(map(len, blocks))) > 1:
        raise ValueError("its blocks of columns have different numbers of rows; copy the whole matrix again")
    return "\n".join(map(" ".join, zip(*blocks, strict=True)))


def _from_brackets(text: str, most_rows: int) -> Printed:
    text, calls = _CONSTRUCTOR.subn(" ", text, count=1)
    if calls:
        text = _CONSTRUCTOR_END.sub("]", text, count=1)
    start, end = text.find("["), text.rfind("]") + 1
    body = text[start:end]
    if "[" in body[1:]:
        if between := re.search(r"[*/=]", _ROW.sub("", body)):
            raise ValueError(f"has {show(between[0])} between its rows; expected one array, and at most one factor")
        rows = (" ".join(row[1].split()) for row in islice(_ROW.finditer(body), most_rows + 1))
        lines = "\n".join(_PADDED_IMAGINARY_PART.sub(r"\1", row).replace(" j", "j") for row in rows)
    else:
        # MATLAB continues a line with three dots.
        lines = "\n" * text.count("\n", 0, start) + re.sub(r"\.\.\. *\n", " ", body[1:-1]).replace(";", "\n")
    factor = _factor(text[:start].lstrip(), text[end:].strip().rstrip("; \t\n"))
    return Printed(lines, factor, has_brackets=True, has_rows="[" in body[1:])


def _factor(before: str, after: str) -> complex:
    """Return the factor by which the text on the two sides of the brackets multiplies the array."""
    if re.fullmatch(r"[\w{}]+", before) and evaluate(before) is None:
        before = ""  # This is the name of a type, as in Julia's ComplexF64[...]
    left, right = before.strip().replace(".*", "*"), after.removeprefix(".")
    if left and left[-1] not in "+-*/^":
        left += "*"
    # A product is zero where the array is; a sum is not.
    is_product = re.match(r"$|/|\*(?!\*)", right) and evaluate(f"{left}0") == evaluate(f"0{right}") == 0
    factor = evaluate(f"{left}1{right}") if is_product else None
    if factor is None:
        around = " and ".join(show(part.strip()) for part in (before, after) if part.strip())
        raise ValueError(f"cannot read {around} outside the brackets; only a factor such as /sqrt(2) may stand there")
    return factor
