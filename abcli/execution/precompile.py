"""Compiles the driver into the cache, by running it on no paths. See `cores.head_start`."""

import numpy as np

from abcli.engine import driver
from abcli.jit.native import run_compiled

if __name__ == "__main__":
    plane, cube = np.zeros((0, 0)), np.zeros((0, 0, 0))
    levels, tracks = np.zeros(0, driver.LEVEL), np.zeros(0, driver.TRACK)
    numbers, run = np.zeros(0, np.int64), driver.Run(0, 0, 0, 0, 0, 0, 0, 0, 0, False, 0.0)
    arrays = cube[None], cube, plane, cube, numbers, plane, cube, levels, tracks, plane, plane
    run_compiled(driver.advance, *arrays, numbers, cube, run)
