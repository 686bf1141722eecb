"""Each generator's normals as an array. Run as a script, it saves some of them."""

import sys

import numba
import numpy as np

from abcli.noise import variates, xoshiro

GENERATORS = "philox", "xoshiro"


@numba.njit
def fill(out, rows, is_xoshiro, seed, first_path, first_step, keys, goes_on):
    paths = first_path + np.arange(out.shape[1])
    if is_xoshiro:
        xoshiro.fill_increments(out, rows, seed, paths, first_step, 1.0, keys, goes_on)
    else:
        variates.fill_increments(out, rows, seed, paths, first_step, 1.0)


def normals(generator, steps, paths, seed=0, first_path=0, first_step=0, piece=32):
    """As [step, path], drawn in pieces as the driver does."""
    out, keys, found = np.empty((piece, paths)), np.empty((xoshiro.WORDS, paths)), []
    for done in range(0, steps, piece):
        rows, place = min(piece, steps - done), (seed, first_path, first_step + done)
        fill(out, rows, generator == "xoshiro", *place, keys, done > 0)
        found.append(out[:rows].copy())
    return np.concatenate(found)


if __name__ == "__main__":
    np.save(sys.argv[1], [normals(generator, 2100, 400) for generator in GENERATORS])
