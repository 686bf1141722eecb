"""Takes a chunk through a block: threads share its lanes, and bundled jobs share its noise."""

import math
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from itertools import pairwise

from abcli.engine import driver
from abcli.engine.borrowing import Loan
from abcli.engine.ensemble import Ensemble
from abcli.engine.job import Block
from abcli.engine.layout import LANE_GROUP, TILE, in_flight
from abcli.engine.relay import LEG_PIECES, new_baton
from abcli.engine.tables import Run

_FEWEST_LEGS = 4  # in a block, for a relay
_LONE_STEP_WORK = 2  # of one group's step, which waits for the step before

_helpers = threading.local()


def _helper(k: int) -> ThreadPoolExecutor:
    """It lives as long as the calling thread, since a new one may wait milliseconds for a core."""
    own: dict[str, ThreadPoolExecutor] = vars(_helpers)
    return own.get(str(k)) or own.setdefault(str(k), ThreadPoolExecutor(1, "abcli-helper"))


def _group(lead: Ensemble) -> int:
    """Fewer lanes than these are stepped no faster."""
    vector = lead.linked.vector
    return max(LANE_GROUP, vector * in_flight(lead.job.variables, vector))


def _shares(lead: Ensemble, threads: int) -> list[slice]:
    count, vector = min(threads, math.ceil(lead.width / _group(lead))), lead.linked.vector
    cuts = (vector * (lead.width // vector * k // count) for k in range(count + 1))
    return [slice(*pair) for pair in pairwise(cuts)]


def _useful_runners(ensembles: Sequence[Ensemble], lanes: slice, steps: int) -> int:
    """One of them steps at a time, while the others draw."""
    lead = ensembles[0]
    if steps < _FEWEST_LEGS * LEG_PIECES * lead.job.rows:
        return 1
    drawing: float = lead.job.noise_work * (lanes.stop - lanes.start) / _group(lead)
    stepping = _LONE_STEP_WORK * sum(
        own.job.work_per_step - own.job.noise_work for own in ensembles
    )
    return math.ceil(0.75 + drawing / stepping)


def _calls(
    ensembles: Sequence[Ensemble], start: int, stop: int, threads: int, stack: ExitStack
) -> Iterator[Sequence[Run]]:
    """Those of the driver, one to a thread."""
    lead = ensembles[0]
    shares = _shares(lead, threads)
    # Shares wait for the slowest thread, and in a relay the faster ones take more legs.
    if lead.width <= TILE // 2 and _useful_runners(ensembles, shares[0], stop - start) >= threads:
        shares = _shares(lead, 1)
    for lanes in shares:
        runners = min(threads // len(shares), _useful_runners(ensembles, lanes, stop - start))
        baton = new_baton() if runners > 1 else None
        parts = ((own, slice(lanes.start, min(lanes.stop, own.width))) for own in ensembles)
        lent = (
            own.lent(part, start, stop, runners, baton)
            for own, part in parts
            if part.start < part.stop
        )
        yield from zip(*map(stack.enter_context, lent), strict=True)


def advance(
    ensembles: Sequence[Ensemble], loans: Sequence[Loan], start: int, stop: int, threads: int
) -> list[Block]:
    lead = ensembles[0]
    for ensemble in ensembles:
        ensemble.open_records()
    with ExitStack() as stack:
        first, *others = _calls(ensembles, start, stop, 1 if lead.job.retires else threads, stack)
        shared = []
        try:
            for k, runs in enumerate(others):
                shared.append(_helper(k).submit(driver.advance, runs, lead.linked.vector))
            driver.advance(first, lead.linked.vector)
        finally:
            wait(shared)
    for share in shared:
        share.result()
    lead.keyed = not any(runs[0].baton for runs in (first, *others))
    for loan in loans:
        loan.deliver()
    return [ensemble.block(start, stop) for ensemble in ensembles]
