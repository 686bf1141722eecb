"""A job's compiled code and constants, as the tables that the driver reads in this process."""

from weakref import WeakKeyDictionary

import numpy as np

from abcli.arrays import Floats, Ints
from abcli.engine.job import Job
from abcli.engine.layout import PLANES
from abcli.engine.tables import Course, Level, Program, packed
from abcli.engine.watcher import watcher_address
from abcli.noise.generators import generator_address

WIDE_WORK = 2**29  # of a job, from which a second kernel repays its compilation


def _levels(strides: list[int]) -> list[Level]:
    """Each level is summed from the coarsest finer one that divides it."""
    levels = [Level(1, 0, 1)]
    for stride in strides[1:]:
        parent = max(k for k in range(len(levels)) if stride % strides[k] == 0)
        levels.append(Level(stride, parent, stride // strides[parent]))
    return levels


class Linked:
    def __init__(self, job: Job, vector: int) -> None:
        self.vector, self._strides = vector, sorted({1, *(track.stride for track in job.tracks)})
        self._arrays: list[Floats | Ints] = []
        watches = [track.watch for track in job.tracks if track.watch]
        self.program = Program(
            self._keep(packed(_levels(self._strides))),
            len(self._strides),
            self._keep(packed([self._course(job, k) for k in range(len(job.tracks))])),
            len(job.tracks),
            job.states,
            job.variables,
            job.fields,
            max((watch.slots for watch in watches), default=0),
            PLANES * job.variables + max((watch.recorded for watch in watches), default=0),
            job.motions,
            generator_address(job.generator, vector),
            job.signed_seed,
            job.end_time / job.steps,
            job.rows,
            job.extremes,
            job.retires,
        )
        self.address = self._keep(packed([self.program]))

    def _course(self, job: Job, k: int) -> Course:
        track, rows = job.tracks[k], job.record_rows[k]
        recipe, watch, level = track.recipe, track.watch, self._strides.index(track.stride)
        reads_fine = (recipe.follows_bridge or recipe.areas) and not track.whole_steps
        parts = 1 if track.whole_steps else track.stride
        dt = job.end_time / (job.steps // track.stride)
        wide = recipe.is_light and job.work / track.stride >= WIDE_WORK
        return Course(
            recipe.address(reads_fine and parts > 1, self.vector),
            recipe.address(reads_fine and parts > 1, self.vector, wide),
            self._keep(np.array(track.constants, dtype=float)),
            watcher_address(watch.plan, parts > 1, self.vector) if watch else 0,
            self._keep(np.array([dt, *watch.constants], dtype=float)) if watch else 0,
            0 if reads_fine else level,
            level,
            parts,
            track.record_every,
            rows.start,
            len(rows) // track.recorded_planes(job.states),
            track.planes,
            len(track.starts),
            watch.recorded if watch else 0,
            watch.plan.last_values.start if watch else 0,
            *(track.stops_at or (np.nan, np.nan)),
        )

    def _keep(self, array: Floats | Ints) -> int:
        self._arrays.append(array)
        return array.ctypes.data


_known: WeakKeyDictionary[Job, dict[int, Linked]] = WeakKeyDictionary()


def linked(job: Job, vector: int) -> Linked:
    """For vectors of so many lanes. It is made once, and shared by the job's chunks."""
    own = _known.setdefault(job, {})
    return own.get(vector) or own.setdefault(vector, Linked(job, vector))
