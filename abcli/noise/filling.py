"""What a generator of Brownian increments is asked for."""

from typing import NamedTuple

from abcli.jit.signatures import Integer, Integers, Real, Reals


class Fill(NamedTuple):
    """A request to set out[r, i] to the increment of path `paths[i]` over step `first_step + r`.

    Steps come in pairs, so `first_step` must be even, and `out` needs room to round `rows` up.
    Its columns are a whole number of vectors, with no gaps between its rows.
    """

    out: Reals
    rows: Integer
    seed: Integer
    paths: Integers
    first_step: Integer
    dt: Real
    keys: Integers  # [word, lane], the state of a generator that has one
    goes_on: Integer  # whether the last call left `keys` at `first_step`
