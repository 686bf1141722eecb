"""Each generator's normals as an array. Run as a script, it saves some of them."""

import sys

import numpy as np

from abcli.jit.processor import widest_vector
from abcli.noise import xoshiro
from abcli.noise.generators import compiled_generator

GENERATORS = "philox", "xoshiro"


def fill(out, rows, generator, seed, first_path, first_step, keys, goes_on, vector=None):
    paths, keys = first_path + np.arange(out.shape[1]), keys.view(np.int64)
    place = {"seed": seed, "paths": paths, "first_step": first_step, "dt": 1.0}
    request = {"out": out, "rows": rows, "keys": keys, "goes_on": goes_on, **place}
    compiled_generator(generator, vector or widest_vector())(request)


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
