"""Runs lines of Python from its input, and prints each one's seconds. It imports only `abcli`.

`release.py` starts one for each release, so that warm calls of both can take turns.
"""

import itertools
import sys
import time
import warnings

import abcli

if __name__ == "__main__":
    warnings.simplefilter("ignore", abcli.AbcliWarning)
    names = {"abcli": abcli, "fresh": (1 + k / 10**6 for k in itertools.count())}
    for line in sys.stdin:
        code = compile(line, "a line", "exec")
        began = time.perf_counter()
        exec(code, names)
        print(time.perf_counter() - began, flush=True)
