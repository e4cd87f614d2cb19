"""Compile one integrator's kernels to an object file that needs neither numba nor Python to run."""

import importlib
import inspect
import itertools
from typing import Any

import numba
from llvmlite import binding as llvm

from qctrl_cli.dynamics.blocks import LANES, NARROW_LANES
from qctrl_cli.dynamics.kernels.lanes import Vector

# Each module's `forward` and `backward` are compiled for these numbers of lanes, as module_function_lanes.
_LANES = {"stormer_verlet": (LANES,), "splitting": (NARROW_LANES, LANES), "open_splitting": (NARROW_LANES, LANES)}
_C_TYPES = {
    "int": numba.int64,
    "float": numba.float64,
    "Reals": numba.types.CPointer(numba.float64),
    "Indices": numba.types.CPointer(numba.int32),
}


def build(name: str, machine: Any) -> tuple[dict[str, list[str]], bytes]:
    """Compile one module. Return the kinds of each entry point's arguments, by its symbol, and the machine code."""
    signatures: dict[str, list[str]] = {}
    linked = None
    source = importlib.import_module(f"{__package__}.{name}")
    for function, lanes in itertools.product((source.forward, source.backward), _LANES[name]):
        symbol = f"{name}_{function.__name__}_{lanes}"
        kinds = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
        c_types = _C_TYPES | {"Vectors": numba.types.CPointer(Vector(2 * lanes))}
        signature = numba.float64(*(c_types[kind] for kind in kinds))
        compiled = numba.cfunc(signature, error_model="numpy", fastmath={"contract"})(function)
        module = llvm.parse_assembly(compiled.inspect_llvm())
        _export_only(module, compiled.native_name, symbol)
        signatures[symbol] = kinds
        if linked is None:
            linked = module
        else:
            linked.link_in(module)
    assert linked is not None
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    builder.getModulePassManager().run(linked, builder)
    unresolved = [f.name for f in linked.functions if f.is_declaration and not f.name.startswith("llvm.")]
    if unresolved:
        raise RuntimeError(f"the kernels still depend on {', '.join(unresolved)}")
    return signatures, machine.emit_object(linked)


def _export_only(module: Any, entry: str, symbol: str) -> None:
    """Make all but the entry point private. LLVM then sees that no helper raises, and drops numba's error paths."""
    for value in (*module.functions, *module.global_variables):
        if value.name == entry:
            value.name = symbol
        elif not value.is_declaration:
            value.linkage = "internal"
