"""Takes a chunk through a block: threads share its lanes, and bundled jobs share its noise."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from itertools import pairwise

from abcli.engine import driver
from abcli.engine.borrowing import Loan
from abcli.engine.ensemble import Ensemble
from abcli.engine.job import Block

_FEWEST_LANES = 16  # to a thread


_helpers = threading.local()


def _helper(k: int) -> ThreadPoolExecutor:
    """It lives as long as the calling thread, since a new one may wait milliseconds for a core."""
    own: dict[str, ThreadPoolExecutor] = vars(_helpers)
    return own.get(str(k)) or own.setdefault(str(k), ThreadPoolExecutor(1, "abcli-helper"))


def _shares(width: int, threads: int, vector: int) -> list[slice]:
    count = max(1, min(threads, width // _FEWEST_LANES))
    cuts = (vector * (width // vector * k // count) for k in range(count + 1))
    return [slice(*pair) for pair in pairwise(cuts)]


def _drive(ensembles: Sequence[Ensemble], lanes: slice, start: int, stop: int) -> int:
    """Returns the path-steps taken."""
    with ExitStack() as stack:
        parts = ((own, slice(lanes.start, min(lanes.stop, own.width))) for own in ensembles)
        runs = [
            stack.enter_context(own.lent(part, start, stop))
            for own, part in parts
            if part.start < part.stop
        ]
        return driver.advance(runs, ensembles[0].linked.vector)


def advance(
    ensembles: Sequence[Ensemble], loans: Sequence[Loan], start: int, stop: int, threads: int
) -> list[Block]:
    lead = ensembles[0]
    first, *others = _shares(lead.width, 1 if lead.job.retires else threads, lead.linked.vector)
    for ensemble in ensembles:
        ensemble.open_block(stop)
    shared = [
        _helper(k).submit(_drive, ensembles, own, start, stop) for k, own in enumerate(others)
    ]
    try:
        _drive(ensembles, first, start, stop)
    finally:
        wait(shared)
    for share in shared:
        share.result()
    for loan in loans:
        loan.deliver()
    return [ensemble.close_block(start, stop) for ensemble in ensembles]
