"""Each generator's normals as an array. Run as a script, it saves some of them."""

import sys

import numpy as np

from abcli.jit.machine import callable_at
from abcli.jit.processor import widest_vector
from abcli.noise import xoshiro
from abcli.noise.filling import FILL
from abcli.noise.generators import generator_address

GENERATORS = "philox", "xoshiro"


def fill(out, rows, generator, seed, first_path, first_step, keys, goes_on, vector=None):
    lanes = out.shape[1]
    paths, address = (
        first_path + np.arange(lanes),
        generator_address(generator, vector or widest_vector()),
    )
    place = seed, paths.ctypes.data, first_step, 1.0
    callable_at(address, FILL)(
        out.ctypes.data, rows, lanes, *place, keys.ctypes.data, lanes, goes_on
    )


def normals(generator, steps, paths, seed=0, first_path=0, first_step=0, piece=32, vector=None):
    """As [step, path], drawn in pieces as the driver does."""
    out, keys, found = np.empty((piece, paths)), np.empty((xoshiro.WORDS, paths)), []
    for done in range(0, steps, piece):
        rows, place = min(piece, steps - done), (seed, first_path, first_step + done)
        fill(out, rows, generator, *place, keys, done > 0, vector)
        found.append(out[:rows].copy())
    return np.concatenate(found)


if __name__ == "__main__":
    np.save(sys.argv[1], [normals(generator, 2100, 400) for generator in GENERATORS])
