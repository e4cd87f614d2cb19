"""The compiler, against Python running the same function, and the cache's fallback. Windows is only imitated."""

from __future__ import annotations

import math
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import write

from qctrl_cli.dynamics import compiler, native
from qctrl_cli.dynamics.kernels.lanes import Indices, Reals, Vectors, load, signs, store, swap, total

_LIMIT = 5


def compiled(function, lanes=4, precision=float):
    return native.bind(*compiler.machine_code(function, lanes, precision == np.float32), np.dtype(precision))


def _halved(pair, is_reversed):
    first, second = (pair[1], pair[0]) if is_reversed else pair
    return first / 2.0, second


def every_construct(count: int, scale: float, places: Indices, values: Reals) -> float:
    found = other = 0.0
    for place in range(count - 1, -1, -1):
        if places[place] & 1 and place != 2:
            continue
        found, other = _halved((found + values[places[place]], other - scale), place >= 3)
        values[place] += math.sqrt(abs(found))
    rounds = 0
    while rounds < min(count, _LIMIT):
        if rounds and count % rounds == 0:
            found = -found + rounds // 2
        else:
            other *= (rounds >> 1) or 7
        rounds += 1
    for place in range(1, count):
        other = other + place
    return found + 3 * other


@pytest.fixture(scope="module")
def machine_version():
    return compiled(every_construct)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 7), max_size=8), st.floats(-3, 3))
def test_a_compiled_function_does_what_python_does(machine_version, places, scale):
    places, (ours, theirs) = np.array(places, np.int32), np.tile(np.linspace(-1, 2, 8), (2, 1))
    expected = every_construct(len(places), scale, places, theirs)
    assert machine_version(len(places), scale, places, ours) == pytest.approx(expected, rel=1e-13, abs=1e-13)
    np.testing.assert_allclose(ours, theirs, rtol=1e-13)


def turn(angle: float, block: Vectors) -> float:
    store(block, 1, load(block, 0) + (angle * signs(block)) * swap(load(block, 0)))
    return total(load(block, 1))


@pytest.mark.parametrize(("lanes", "precision"), [(4, float), (8, float), (4, np.float32), (8, np.float32)])
def test_vectors_of_each_width_and_precision(lanes, precision):
    block = np.random.default_rng(0).normal(size=(2, 2, lanes)).astype(precision)
    expected = (block[0, 0] + 1j * block[0, 1]) * (1 + 0.3j)
    found = compiled(turn, lanes, precision)(0.3, block)
    np.testing.assert_allclose(block[1], [expected.real, expected.imag], atol=10 * np.finfo(precision).eps)
    assert found == pytest.approx(block[1].sum(), abs=1e-5)
    with pytest.raises(TypeError, match="contiguous array"):
        compiled(turn, lanes, precision)(0.3, block.astype(np.float16))


def returns_early(count: int) -> float:
    if count:
        return 1.0
    return 0.0


def changes_a_type(count: int) -> float:
    count = 0.5
    return count


def test_what_a_kernel_cannot_do_is_refused():
    with pytest.raises(SyntaxError, match=rf"test_compiler.py, line {returns_early.__code__.co_firstlineno + 2}"):
        compiled(returns_early)
    with pytest.raises(TypeError, match="count changes its type"):
        compiled(changes_a_type)


@pytest.fixture
def unwritable_cache(monkeypatch):
    monkeypatch.setenv("QCTRL_CACHE_DIR", str(write("file", "") / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(Path.cwd()))


def stores_and_finds():
    return any(native._write(folder / "k.bin", b"code") for folder in native._cache_folders()), native._find("k.bin")


def test_the_cache_falls_back_without_user_ids_as_on_windows(unwritable_cache, monkeypatch):
    monkeypatch.delattr(os, "getuid")
    monkeypatch.setenv("USERNAME", "lab")
    assert stores_and_finds() == (True, b"code")
    assert Path("qctrl-lab/k.bin").exists()


def test_a_fallback_that_others_can_write_to_is_not_used(unwritable_cache):
    assert stores_and_finds() == (True, b"code")
    Path(f"qctrl-{os.getuid()}").chmod(0o777)
    assert stores_and_finds() == (False, None)
