"""The processor that code is compiled for."""

import functools
import os
import subprocess
import sys
from contextlib import suppress
from typing import NamedTuple

from llvmlite import binding

from abcli.errors import RunError, quoted


class Processor(NamedTuple):
    triple: str
    name: str
    features: str


_TRIAL = """
import sys
from llvmlite import binding
binding.initialize_native_target()
binding.initialize_native_asmprinter()
target = binding.Target.from_triple(binding.get_process_triple())
machine = target.create_target_machine(sys.argv[1], sys.argv[2])
machine.emit_object(binding.parse_assembly("define i64 @f() { ret i64 0 }"))
"""


def _check(name: str, features: str) -> None:
    """Try a processor in another process, since LLVM ends its own on one that it cannot use."""
    command = [sys.executable, "-P", "-c", _TRIAL, name, features]
    said = subprocess.run(command, capture_output=True, check=False).stderr
    if b"LLVM ERROR" in said or b"not a recognized processor" in said:
        raise RunError(
            f"LLVM cannot compile for the processor {quoted(name)}. Unset NUMBA_CPU_NAME and "
            f"NUMBA_CPU_FEATURES, or name `generic` or {binding.get_host_cpu_name()}."
        )


@functools.cache
def processor() -> Processor:
    """This one, unless Numba's variables name another, as they did for release 0.1.0."""
    name, features = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name(), ""
    if name != "generic":
        with suppress(RuntimeError):  # where LLVM cannot tell
            features = binding.get_host_cpu_features().flatten()
    features = os.environ.get("NUMBA_CPU_FEATURES", features)
    if name not in ("generic", binding.get_host_cpu_name()):
        _check(name, features)
    return Processor(binding.get_process_triple(), name, features)


@functools.cache
def widest_vector() -> int:
    """In doubles. Narrower processors take four in two halves."""
    return 8 if "+avx512f" in processor().features.split(",") else 4
