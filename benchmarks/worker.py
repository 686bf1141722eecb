"""Runs lines of Python from its input, and prints a line after each. It imports only `abcli`.

`release.py` starts one for each version, so that warm calls of both can take turns.
"""

import itertools
import sys
import warnings

import abcli

if __name__ == "__main__":
    warnings.simplefilter("ignore", abcli.AbcliWarning)
    names = {"abcli": abcli, "fresh": (1 + k / 10**6 for k in itertools.count())}
    for line in sys.stdin:
        exec(line, names)
        print("done", flush=True)
