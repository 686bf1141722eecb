"""The Skorokhod map of a sampled path."""

from abcli.arrays import Floats
from abcli.model.reflection import project


def reflect_rows(paths: Floats, lo: float, hi: float, out: Floats) -> None:
    """Fill out[0], out[1] and out[2] with Γ(path), L and U for each row of `paths`.

    On a piecewise constant path the map is projection of each increment, so it takes linear time.
    """
    for row in range(paths.shape[0]):
        lower = upper = 0.0
        for m in range(paths.shape[1]):
            x, up, down = project(paths[row, m] + (lower - upper), lo, hi)
            lower += up
            upper += down
            out[0, row, m], out[1, row, m], out[2, row, m] = x, lower, upper
