"""What the engine is asked to do, and how that is cut up. The cuts depend on the job alone."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property

from abcli.arrays import Arrays, Floats
from abcli.engine.kernels import Recipe
from abcli.engine.layout import FIELDS, GRID_FIELDS, LANE_GROUP, ROWS, TILE
from abcli.engine.watch import Watch
from abcli.model.laws import Draw

# Work is counted in steps of a plain scheme. These are the costs of a fine step's other parts.
NOISE_WORK = {"philox": 6, "xoshiro": 3}  # by generator
_BRIDGE_WORK = 5
_RECORD_WORK = 8

_CHUNK_WORK = 2**25  # milliseconds, so that Python's share is small and threads end together
_ENOUGH_CHUNKS = 16  # beyond which they grow, to four times that work
_BLOCK_WORK = 2**27  # of long paths, so that threads seldom meet and Ctrl-C is still prompt
_MOST_BLOCK_WORK = 2**30  # where paths are expected to drop out, and may not
_RETIRING_STEPS = 6 * ROWS  # the fewest for which it pays to look for absorbed paths
_RETIRING_CHUNK = 6 * TILE  # paths, so that the vectors stay full while some drop out
_PIECE_RECORDS = 2**18  # doubles
_BLOCK_RECORDS = 2**20  # doubles; with fewer, Python's turn between blocks costs a tenth
_CHUNK_STATE = 2**18  # doubles
_CHUNK_MARKS = 2**20  # doubles


@dataclass(frozen=True)
class Track:
    """One scheme, parameter set and step size, to be run on every path."""

    recipe: Recipe
    constants: tuple[float, ...]  # as the recipe's code reads them
    starts: tuple[Draw, ...]  # by variable: the states, then any that only the kernel needs
    start_limits: tuple[tuple[float, float], ...]  # each is projected onto these
    stride: int = 1  # fine steps to one of its own
    record_every: int = 0  # in its own steps; 0 for never
    planes: int = 1  # that are recorded: the values alone, or with the regulators
    watch: Watch | None = None
    stops_at: tuple[float, ...] = ()  # for one state with an absorbing end: each end, or NaN
    whole_steps: bool = False  # whether its bridges span its own steps, and not the finest

    def recorded_planes(self, states: int) -> int:
        return self.planes * states + (self.watch.recorded if self.watch else 0)


@dataclass(frozen=True)
class Block:
    """Some consecutive fine steps of a chunk of paths, just taken."""

    job: "Job"
    paths: range
    start: int
    stop: int
    # [channel, field, path], at `stop`. State v of track k is channel k * job.states + v.
    state: Floats
    slots: Floats  # [track, slot, path] of the watches, at `stop`
    # Per track, [plane, row, padded path]. Row 0 is where the track stood at `start`; the rest are
    # its records in this block. The planes are each state's in turn, and then the watch's.
    records: list[Floats]

    def channel_records(self, channel: int) -> Floats:
        """One state's part of `records`."""
        track, state = divmod(channel, self.job.states)
        planes = self.job.tracks[track].planes
        return self.records[track][planes * state : planes * (state + 1), :, : len(self.paths)]

    def recorded(self, channel: int) -> Floats:
        """The new records, as [plane, row, path]."""
        return self.channel_records(channel)[:, 1:]

    def first_record(self, channel: int) -> int:
        """The number of the first new record, where the start of the path is number 0."""
        chosen = self.job.tracks[channel // self.job.states]
        return self.start // (chosen.stride * chosen.record_every) + 1


def _watch_work(watch: Watch | None) -> int:
    plan = watch and watch.plan
    return len(plan.functions) + len(plan.observables) + len(plan.passages) if plan else 0


class Probe(ABC):
    """What a study measures. Its memory and summaries are plain arrays, fit for a checkpoint."""

    def begin(self, block: Block) -> Arrays:
        """The memory for a chunk, from a block of no steps at time 0."""
        return {}

    def observe(self, memory: Arrays, block: Block) -> None:  # noqa: B027 (optional)
        """Update `memory` with a block."""

    @abstractmethod
    def summarise(self, memory: Arrays, block: Block) -> Arrays:
        """A chunk's summary, after its last block."""

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        """The summary of two runs of paths, the earlier first. Changes neither argument."""
        return {name: total[name] + part[name] for name in total}


class PathFailure(Exception):
    """Raised by a probe for a value that is not finite. Its study words the message."""

    def __init__(self, channel: int, path: int, step: int, state: float, formula: int = -1) -> None:
        super().__init__(channel, path, step, state, formula)
        self.channel, self.path, self.step, self.state = channel, path, step, state
        self.formula = formula  # which of the probe's formulas failed, or -1 for the path itself


@dataclass(frozen=True, eq=False)
class Job:
    """Tracks that share one Brownian motion per path, on a grid of `steps` fine steps."""

    tracks: tuple[Track, ...]
    probe: Probe
    paths: range
    steps: int
    end_time: float
    seed: int
    increments: Floats | None = None  # [path, fine step, motion], in place of the generator's
    states: int = 1
    motions: int = 1
    generator: str = "philox"
    marks: tuple[int, ...] = ()  # fine steps at which all tracks are recorded, in order
    extremes: bool = False  # whether LOWEST and HIGHEST are kept
    chunks: int | None = None  # their number, where a checkpoint of another release has set it

    @cached_property
    def rows(self) -> int:
        """Fine steps taken together. They come in pairs, and a watch needs whole steps."""
        unit = math.lcm(2, *(track.stride for track in self.tracks if track.watch))
        assert unit <= ROWS
        return ROWS // unit * unit

    @cached_property
    def retires(self) -> bool:
        """Whether a path is done with once every track has absorbed it."""
        steady = all(
            t.stops_at and not t.record_every and (t.watch is None or t.watch.steady)
            for t in self.tracks
        )
        whole = all(self.rows % track.stride == 0 for track in self.tracks)
        return steady and whole and self.increments is None and self.steps > _RETIRING_STEPS

    @cached_property
    def _chunk_work(self) -> float:
        """Paths that drop out take only a part of their work."""
        usual = _CHUNK_WORK * (8 if self.retires else 1)
        return min(max(usual, self.work / _ENOUGH_CHUNKS), 4 * usual)

    def merge(self, total: Arrays, part: Arrays) -> Arrays:
        return self.probe.merge(total, part)

    def marks_in(self, start: int, stop: int) -> slice:
        """Those after `start`, up to `stop`."""
        return slice(bisect_right(self.marks, start), bisect_right(self.marks, stop))

    @property
    def signed_seed(self) -> int:
        """The seed's 64 bits, as kernels take them."""
        return self.seed - 2**64 if self.seed >= 2**63 else self.seed

    @property
    def outline(self) -> str:
        """Tells apart the jobs of one study, in any process."""
        tracks = [(t.recipe, t.constants, t.starts, t.stride) for t in self.tracks]
        whole = [k for k, t in enumerate(self.tracks) if t.whole_steps and t.stride > 1]
        # Nothing is added for other jobs, whose names in older checkpoints so stay valid.
        return repr((tracks, self.paths, self.steps, self.seed, self.marks, *whole))

    @cached_property
    def fields(self) -> int:
        fine = any(track.recipe.follows_bridge or track.recipe.areas for track in self.tracks)
        return FIELDS if fine else GRID_FIELDS

    @cached_property
    def variables(self) -> int:
        return max(len(track.starts) for track in self.tracks)

    @cached_property
    def _records_per_step(self) -> float:
        recording = [track for track in self.tracks if track.record_every]
        return self.states * sum(t.planes / (t.stride * t.record_every) for t in recording)

    @property
    def noise_work(self) -> int:
        return NOISE_WORK[self.generator] * self.motions

    @cached_property
    def work_per_step(self) -> float:
        stepping = sum(
            (len(track.starts) + _watch_work(track.watch)) / track.stride
            + track.recipe.areas * (1 + 2 / track.stride)
            + _BRIDGE_WORK * len(track.starts) * track.recipe.follows_bridge
            for track in self.tracks
        )
        return self.noise_work + stepping + _RECORD_WORK * self._records_per_step

    @property
    def work(self) -> float:
        return self.work_per_step * self.steps * len(self.paths)

    @cached_property
    def _room(self) -> float:
        """The most paths in a chunk, for its memory."""
        recorded = len(self.marks) * sum(t.recorded_planes(self.states) for t in self.tracks)
        return min(
            _PIECE_RECORDS / max(1, ROWS * self._records_per_step),
            _CHUNK_STATE / (len(self.tracks) * self.variables * self.fields),
            _CHUNK_MARKS / max(1, recorded),
        )

    @cached_property
    def chunk_count(self) -> int:
        """A chunk has one tile, or more if the paths are short."""
        paths = len(self.paths)
        wide = min(_RETIRING_CHUNK, paths // 4) if self.retires else 0
        wanted = max(self._chunk_work / (self.work_per_step * self.steps), wide)
        size = TILE * max(1, int(min(wanted, self._room)) // TILE)
        count = math.ceil(paths / size)
        if size > TILE and count < 2 * _ENOUGH_CHUNKS:
            # A power of two most often leaves no core idle at the end.
            fewer = 2 ** (count.bit_length() - 1)
            count = fewer if paths <= fewer * self._room else 2 * fewer
        return self.chunks or count

    def chunk(self, index: int) -> range:
        """Chunks are as even as whole vectors allow."""
        groups = -(-len(self.paths) // LANE_GROUP)
        first, last = (LANE_GROUP * (groups * k // self.chunk_count) for k in (index, index + 1))
        return self.paths[first:last]

    @cached_property
    def block_steps(self) -> int:
        # Short paths take one block, though their chunks may have twice the work meant.
        work = min(max(2 * self._chunk_work, _BLOCK_WORK), _MOST_BLOCK_WORK)
        paths = max(len(self.paths) / self.chunk_count, LANE_GROUP)
        per_step = paths * max(self.work_per_step / work, self._records_per_step / _BLOCK_RECORDS)
        return self.rows * max(1, math.ceil(min(1 / per_step, self.steps) / self.rows))

    @cached_property
    def record_rows(self) -> list[range]:
        """Those of each track, among a block's records."""
        found = [range(0)]
        for track in self.tracks:
            spacing = track.stride * track.record_every
            per_plane = min(self.block_steps, self.steps) // spacing + 2 if spacing else 0
            per_plane = len(self.marks) + 1 if self.marks else per_plane
            first = found[-1].stop
            found.append(range(first, first + per_plane * track.recorded_planes(self.states)))
        return found[1:]
