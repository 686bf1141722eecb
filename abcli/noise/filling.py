"""What a generator is asked for."""

from typing import NamedTuple


class Fill(NamedTuple):
    """Set out[r, i] to the increment of path `paths[i]` over step `first_step + r`.

    Arrays are given by their addresses. Steps come in pairs: `first_step` must be even, and `out`
    needs room to round `rows` up.
    """

    out: int
    rows: int
    lanes: int  # whole vectors
    seed: int
    paths: int
    first_step: int
    dt: float
    keys: int  # for a generator that has a state: [word, lane]
    width: int  # of `keys`
    goes_on: int  # whether the last call left `keys` at `first_step`


FILL = tuple(Fill.__annotations__.values())
