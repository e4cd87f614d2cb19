"""The IPOPT in casadi's wheel, through its C interface, with the part of `cyipopt.Problem` that the search uses.

casadi itself is never imported. The signatures are those of IpStdCInterface.h in IPOPT 3.14.
"""

import contextlib
import functools
import importlib.util
import weakref
from collections.abc import Callable
from ctypes import CDLL, CFUNCTYPE, POINTER, c_bool, c_char_p, c_double, c_int, c_void_p
from pathlib import Path
from typing import Any

import numpy as np

_FILE_NAMES = ("libipopt.so.3", "libipopt.3.dylib", "libipopt-3.dll")

_Reals, _Indices = POINTER(c_double), POINTER(c_int)
_Function = CFUNCTYPE(c_bool, c_int, _Reals, c_bool, _Reals, c_void_p)
_Hessian = CFUNCTYPE(
    c_bool, c_int, _Reals, c_bool, c_double, c_int, _Reals, c_bool, c_int, _Indices, _Indices, _Reals, c_void_p
)
_Intermediate = CFUNCTYPE(c_bool, c_int, c_int, *[c_double] * 8, c_int, c_void_p)
# IPOPT wants functions for the constraints even where there are none.
_NoConstraints = CFUNCTYPE(c_bool)
_no_constraints = _NoConstraints(lambda: True)

_SIZES_AND_BOUNDS = (c_int, _Reals, _Reals, c_int, _Reals, _Reals, c_int, c_int, c_int)
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "CreateIpoptProblem": (c_void_p, *_SIZES_AND_BOUNDS, *(_Function, _NoConstraints) * 2, _Hessian),
    "FreeIpoptProblem": (None, c_void_p),
    "AddIpoptStrOption": (c_bool, c_void_p, c_char_p, c_char_p),
    "AddIpoptNumOption": (c_bool, c_void_p, c_char_p, c_double),
    "AddIpoptIntOption": (c_bool, c_void_p, c_char_p, c_int),
    "SetIntermediateCallback": (c_bool, c_void_p, _Intermediate),
    "IpoptSolve": (c_int, c_void_p, *[_Reals] * 6, c_void_p),
}


@functools.cache
def library() -> CDLL:
    """Load IPOPT. Raises ImportError if casadi is missing, or its IPOPT cannot be loaded."""
    package = importlib.util.find_spec("casadi")
    if package is None or package.origin is None:
        raise ImportError("No module named 'casadi'")
    folder = Path(package.origin).parent
    path = next((folder / name for name in _FILE_NAMES if (folder / name).exists()), folder / _FILE_NAMES[0])
    try:
        ipopt = CDLL(str(path))
    except OSError as error:
        raise ImportError(str(error)) from None
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(ipopt, name)
        function.restype, function.argtypes = result, arguments
    # threadpoolctl does not know casadi's own copy of OpenBLAS, whose threads would change the rounding.
    with contextlib.suppress(AttributeError):
        ipopt.openblas_set_num_threads(1)
    return ipopt


def _array(pointer: Any, size: int) -> np.ndarray:
    return np.ctypeslib.as_array(pointer, (size,))


def _pointer(values: Any) -> Any:
    return np.ascontiguousarray(values, float).ctypes.data_as(_Reals)


def _callbacks_of(owner: Any, rows: np.ndarray, columns: np.ndarray) -> tuple[Callable[..., bool], ...]:
    def objective(size: int, x: Any, _is_new: bool, value: Any, _data: Any) -> bool:
        value[0] = owner.objective(_array(x, size).copy())
        return True

    def gradient(size: int, x: Any, _is_new: bool, values: Any, _data: Any) -> bool:
        _array(values, size)[:] = owner.gradient(_array(x, size).copy())
        return True

    def hessian(size: int, x: Any, _is_new: bool, factor: float, *others: Any) -> bool:
        count, at_rows, at_columns, values, _data = others[3:]
        if values:
            _array(values, count)[:] = owner.hessian(_array(x, size).copy(), np.empty(0), factor)
        else:
            _array(at_rows, count)[:], _array(at_columns, count)[:] = rows, columns
        return True

    def intermediate(*state: Any) -> bool:
        return not hasattr(owner, "intermediate") or bool(owner.intermediate(*state[:-1]))

    return _Function(objective), _Function(gradient), _Hessian(hessian), _Intermediate(intermediate)


class BoundedProgram:
    """A minimization within bounds and with no other constraints. The methods of `problem_obj` must not raise."""

    def __init__(self, n: int, m: int, problem_obj: Any, lb: Any, ub: Any) -> None:
        self._ipopt = library()
        rows, columns = problem_obj.hessianstructure() if hasattr(problem_obj, "hessian") else np.empty((2, 0))
        # The callbacks must be kept for as long as IPOPT may call them.
        self._callbacks = objective, gradient, hessian, intermediate = _callbacks_of(problem_obj, rows, columns)
        functions = objective, _no_constraints, gradient, _no_constraints, hessian
        self._handle = self._ipopt.CreateIpoptProblem(
            n, _pointer(lb), _pointer(ub), m, None, None, 0, len(rows), 0, *functions
        )
        weakref.finalize(self, self._ipopt.FreeIpoptProblem, self._handle).atexit = False
        self._ipopt.SetIntermediateCallback(self._handle, intermediate)

    def add_option(self, key: str, value: int | float | str) -> None:
        if isinstance(value, str):
            is_taken = self._ipopt.AddIpoptStrOption(self._handle, key.encode(), value.encode())
        elif isinstance(value, float):
            is_taken = self._ipopt.AddIpoptNumOption(self._handle, key.encode(), value)
        else:
            is_taken = self._ipopt.AddIpoptIntOption(self._handle, key.encode(), value)
        if not is_taken:
            raise TypeError(f"IPOPT refuses {key}")

    def solve(self, start: np.ndarray) -> tuple[np.ndarray, dict[str, int]]:
        x = np.array(start, float)
        return x, {"status": self._ipopt.IpoptSolve(self._handle, _pointer(x), *[None] * 6)}
