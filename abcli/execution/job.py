"""A job, which is coupled tracks on a range of paths, and how it is cut into chunks and blocks.

A chunk is a range of paths, and a block is a range of steps. The cuts depend on the job alone and
never on the workers, so neither do the results. Changing the number of chunks changes the order in
which sums are merged, and the bias that is measured for a covariance.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from abcli.execution.probes import Probe
from abcli.kernels.piece import LANE_GROUP, ROWS, TILE
from abcli.kernels.tracks import CoupledTracks, Track

# Work is counted in steps of a plain scheme. These are the costs of a step's other parts.
NOISE_WORK = {"philox": 6, "xoshiro": 3}  # by generator
_BRIDGE_WORK = 5
_RECORD_WORK = 8
_PIN_WORK, _POINT_WORK = 1, 10  # of Sobol' points: for a motion's step, and for one coordinate
_PART_WORK = {"transform": 4, "next": 16, "flow": 40, "qe": 20, "segments": 12, "simplex": 10}

_CHUNK_WORK = 2**25  # some milliseconds, so that Python's share is small and threads end together
_ENOUGH_CHUNKS = 16  # beyond which they grow, to four times that work
_BLOCK_WORK = 2**27  # of long paths, so that threads seldom meet and Ctrl-C is still prompt
_MOST_BLOCK_WORK = 2**30  # where paths are expected to be dropped, and may not be
_WIDE_CHUNK = 6 * TILE  # paths, so that the vectors stay full while some are dropped

# Limits on memory, in doubles.
_PIECE_RECORDS = 2**18
_BLOCK_RECORDS = 2**20  # with fewer, Python's turn between blocks costs a tenth
_CHUNK_VARIABLES = 2**18
_CHUNK_MARKS = 2**20
_PER_STATE, _PER_BRIDGED_STATE = 10, 17  # the most variables that a state is reckoned to have


def _work_of(track: Track) -> float:
    """Return a track's work for each of the finest steps."""
    variables, stride = len(track.draws), track.stride
    return (
        (variables + track.measured + sum(_PART_WORK[own] for own in track.dear_parts)) / stride
        + track.reads_area * (1 + 2 / stride)
        + _BRIDGE_WORK * variables * track.follows_bridge
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Job(CoupledTracks):
    """The `paths` of coupled tracks, which a `probe` reduces to a summary."""

    probe: Probe
    paths: range
    chunks: int | None = None  # their number, where a checkpoint has set it

    @cached_property
    def _records_per_step(self) -> float:
        recording = (track for track in self.tracks if track.record_every)
        return sum(len(t.program.outputs) / (t.stride * t.record_every) for t in recording)

    @cached_property
    def work_per_step(self) -> float:
        noise, stepping = NOISE_WORK[self.generator] * self.motions, sum(map(_work_of, self.tracks))
        points = self.sobol_motions * (_PIN_WORK + _POINT_WORK * self.sobol_intervals / self.steps)
        return noise + stepping + points + _RECORD_WORK * self._records_per_step

    @property
    def work(self) -> float:
        return self.work_per_step * self.steps * len(self.paths)

    @property
    def _has_wide_chunks(self) -> bool:
        """Say whether chunks grow for dropped paths. That would move a covariance's bias."""
        return self.drops_paths and self.tracks[0].states == 1

    @cached_property
    def _chunk_work(self) -> float:
        usual = _CHUNK_WORK * (8 if self._has_wide_chunks else 1)
        return min(max(usual, self.work / _ENOUGH_CHUNKS), 4 * usual)

    @cached_property
    def _most_paths(self) -> float:
        """Return the most paths that a chunk has memory for."""
        tracks, bridged = self.tracks, any(t.follows_bridge or t.reads_area for t in self.tracks)
        variables = max(len(t.draws) for t in tracks) * (
            _PER_BRIDGED_STATE if bridged else _PER_STATE
        )
        return min(
            _PIECE_RECORDS / max(1, ROWS * self._records_per_step),
            _CHUNK_VARIABLES
            / (len(tracks) * variables + self.sobol_motions * self.sobol_intervals / 4),
            _CHUNK_MARKS / max(1, len(self.marks) * sum(len(t.program.outputs) for t in tracks)),
        )

    @cached_property
    def chunk_count(self) -> int:
        """Return the number of chunks. Each has one tile of paths, or more if they are short."""
        paths = len(self.paths)
        wide = min(_WIDE_CHUNK, paths // 4) if self._has_wide_chunks else 0
        wanted = max(self._chunk_work / (self.work_per_step * self.steps), wide)
        size = TILE * max(1, int(min(wanted, self._most_paths)) // TILE)
        count = math.ceil(paths / size)
        if size > TILE and count < 2 * _ENOUGH_CHUNKS:
            # A power of two most often leaves no core idle at the end.
            fewer = 2 ** (count.bit_length() - 1)
            count = fewer if paths <= fewer * self._most_paths else 2 * fewer
        return self.chunks or count

    def chunk(self, index: int) -> range:
        """Return the paths of a chunk. Chunks are as even as whole vectors allow."""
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
