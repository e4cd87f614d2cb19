"""Compiling one kernel to machine code for this processor."""

import functools
import importlib
import inspect
import json
from typing import Any

from llvmlite import binding as llvm


@functools.cache
def host() -> tuple[str, str, str]:
    """Describe this machine as LLVM does: its target triple, its processor and that processor's features."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def host_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, processor, features = host()
    return llvm.Target.from_triple(triple).create_target_machine(processor, features, opt=3, jit=True)


def compile_kernel(name: str, lanes: int, is_single: bool) -> bytes:
    """Compile a function of `kernels/`, named as module_function.

    Return a line of JSON with the kinds of its arguments, followed by the machine code.
    """
    module, _, function = name.rpartition("_")
    source = importlib.import_module(f"{__package__}.kernels.{module}")
    kinds, code = machine_code(getattr(source, function), lanes, is_single)
    return json.dumps(kinds).encode() + b"\n" + code


def machine_code(function: Any, lanes: int, is_single: bool) -> tuple[list[str], bytes]:
    """Return the kinds of a function's arguments, and an object file that has the function as `kernel`."""
    from llvmlite import ir

    from qctrl_cli.dynamics.kernels.lanes import INDEX, INTEGER, REAL, SINGLE, Pointer
    from qctrl_cli.dynamics.kernels.translate import translate

    kinds = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
    vector = ir.VectorType(SINGLE if is_single else REAL, 2 * lanes)
    types = {
        "int": INTEGER,
        "float": REAL,
        "Reals": Pointer(REAL),
        "Indices": Pointer(INDEX),
        "Vectors": Pointer(vector),
    }
    module = llvm.parse_assembly(translate(function, "kernel", [types[kind] for kind in kinds]))
    machine = host_machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    # The kernels are written in vectors already. Unrolling their short loops would only lengthen the compiling.
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return kinds, machine.emit_object(module)
