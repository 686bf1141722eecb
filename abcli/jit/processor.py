"""The processor that code is compiled for."""

import functools
import os
from contextlib import suppress
from typing import NamedTuple

from llvmlite import binding


class Processor(NamedTuple):
    triple: str
    name: str
    features: str


@functools.cache
def processor() -> Processor:
    """This one, unless Numba's variables name another, as they did for release 0.1.0."""
    name, features = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name(), ""
    if name != "generic":
        with suppress(RuntimeError):  # where LLVM cannot tell
            features = binding.get_host_cpu_features().flatten()
    features = os.environ.get("NUMBA_CPU_FEATURES", features)
    return Processor(binding.get_process_triple(), name, features)


@functools.cache
def widest_vector() -> int:
    """In doubles. Narrower processors take four in two halves."""
    return 8 if "+avx512f" in processor().features.split(",") else 4
