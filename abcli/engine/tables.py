"""What the driver is told of a job, and of one call. Arrays are given by their addresses."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from abcli.arrays import Ints
from abcli.jit.lanes import Memory
from abcli.jit.values import INTEGER, from_bits

Row = TypeVar("Row")


class Level(NamedTuple):
    """One step size. Its increments are sums of `ratio` increments of level `parent`."""

    stride: int
    parent: int
    ratio: int


class Steps(NamedTuple):
    """Those of one level that end within a piece."""

    stride: int
    done: int  # before it
    rows: int


class Course(NamedTuple):
    """One track."""

    kernel: int
    wide_kernel: int  # for more lanes than a group of the first holds. It may be the same
    constants: int
    watcher: int  # a kernel, or 0
    watch_constants: int
    source: int  # the level of the increments that the kernel reads
    level: int  # that of its own steps
    parts: int  # of a step, which its bridges follow one by one
    record_every: int  # in the track's own steps; 0 for never
    first_record: int  # a row of the records
    records_per_plane: int
    planes: int  # of each state
    variables: int
    extras: int  # planes of the watch that are recorded
    last_values: int  # the slot of its first observable
    lower_stop: float  # an absorbing end, or NaN
    upper_stop: float


class Program(NamedTuple):
    """One job."""

    levels: int
    level_count: int
    courses: int
    tracks: int
    states: int
    variables: int
    fields: int
    slots: int  # of each track
    planes: int  # of a kernel's output
    motions: int
    generator: int
    seed: int
    dt: float
    rows: int  # fine steps that are taken together
    extremes: int  # whether they are kept
    retires: int  # whether absorbed paths leave their lanes


class Run(NamedTuple):
    """One call of the driver, on `width` lanes."""

    program: int
    state: int  # [track, variable, field, lane]
    slots: int  # [track, slot, lane]
    sums: int  # [level, motion, lane]: each level's increment so far
    keys: int  # [motion, word, lane]
    paths: int  # each lane's number
    stopped: int  # room for two rows: the step at which each lane retired, and a spare one
    scratch: int  # [plane or coarse level and motion, row, lane of a tile]
    noise: int  # [piece of a leg, motion, row, lane of a tile]
    leg_pieces: int
    baton: int  # of a relay, or 0
    runner: int  # this call's number in it
    counts: int  # room for each level's `Steps`
    given: int  # increments in place of the generator's, as [motion, step, lane]
    given_motions: int
    marks: int  # the fine steps at which every track is recorded, and then one past `stop`
    records: int  # [row, path]
    record_width: int
    first_path: int  # whose records are column 0
    width: int
    start: int
    stop: int
    keyed: int  # whether `keys` are those at `start`
    borrowed: int  # bit k tells that track k is not to be stepped


def packed(rows: Sequence[Any]) -> Ints:
    """Rows of one of these kinds, as a table for `read`."""
    form = "".join("d" if kind is float else "q" for kind in type(rows[0]).__annotations__.values())
    return np.frombuffer(b"".join(struct.pack(form, *row) for row in rows), dtype=np.int64)


def read(kind: type[Row], table: int, row: int = 0) -> Row:
    """For traced code."""
    kinds = kind.__annotations__.values()
    words = (Memory(table, len(kinds), INTEGER)[row, k] for k in range(len(kinds)))
    return kind(*(from_bits(w) if own is float else w for w, own in zip(words, kinds, strict=True)))
