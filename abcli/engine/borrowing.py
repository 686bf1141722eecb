"""A track that several jobs of a bundle have is stepped by the first, and copied to the others."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from abcli.engine.ensemble import Ensemble

_MOST_TRACKS = 63  # one to a bit of `Ensemble.borrowed`


class Loan(NamedTuple):
    lender: Ensemble
    lent: int  # its track
    borrower: Ensemble
    track: int

    def deliver(self) -> None:
        """After a block. Two jobs' arrays may differ in their spare room."""
        for source, target in (
            (self.lender.state[self.lent], self.borrower.state[self.track]),
            (self.lender.records_of[self.lent], self.borrower.records_of[self.track]),
        ):
            both = tuple(map(slice, map(min, source.shape, target.shape)))
            target[both] = source[both]


def arrange_loans(ensembles: Sequence[Ensemble]) -> list[Loan]:
    """For ensembles that start at one path, on the same noise. It marks what they borrow."""
    loans = []
    lenders: dict[Hashable, tuple[Ensemble, int]] = {}
    for own in ensembles if len(ensembles) > 1 else ():
        for k, track in enumerate(own.job.tracks[:_MOST_TRACKS]):
            if track.watch is None:
                lender, lent = lenders.setdefault((track, own.job.extremes), (own, k))
                if lender is not own and lender.width >= own.width:
                    own.borrowed |= 1 << k
                    loans.append(Loan(lender, lent, own, k))
    return loans
