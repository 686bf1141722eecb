"""Takes a chunk through a block: threads share its lanes, and bundled jobs share its noise."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import pairwise

from abcli.engine import driver
from abcli.engine.ensemble import Ensemble
from abcli.engine.job import Block

_FEWEST_LANES = 16  # to a thread


def _shares(width: int, threads: int, vector: int) -> list[slice]:
    count = max(1, min(threads, width // _FEWEST_LANES))
    cuts = (vector * (width // vector * k // count) for k in range(count + 1))
    return [slice(*pair) for pair in pairwise(cuts)]


def _drive(ensembles: Sequence[Ensemble], lanes: slice, start: int, stop: int) -> int:
    """Returns the path-steps taken."""
    with ExitStack() as stack:
        runs = [stack.enter_context(own.lent(lanes, start, stop)) for own in ensembles]
        return driver.advance(runs, ensembles[0].linked.vector)


def advance(ensembles: Sequence[Ensemble], start: int, stop: int, threads: int) -> list[Block]:
    lead = ensembles[0]
    first, *others = _shares(lead.width, 1 if lead.job.retires else threads, lead.linked.vector)
    for ensemble in ensembles:
        ensemble.open_block(stop)
    with ThreadPoolExecutor(threads) as helpers:
        shared = [helpers.submit(_drive, ensembles, lanes, start, stop) for lanes in others]
        _drive(ensembles, first, start, stop)
        for share in shared:
            share.result()
    return [ensemble.close_block(start, stop) for ensemble in ensembles]
