"""Trials, counted against the limits."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

from verification.scoring.answer import Answer
from verification.scoring.trial import Trial

Pairs = Sequence[tuple[Trial, Answer]]


@dataclass(frozen=True)
class Line:
    label: str
    count: int
    total: int
    under: float | None = None
    at_least: float | None = None
    listed: Pairs = ()
    lists_others: bool = False  # the specs listed are those not counted

    @property
    def passed(self) -> bool | None:
        """None where there is no limit, or nothing to count."""
        if self.total and self.under is not None:
            return self.count / self.total < self.under
        if self.total and self.at_least is not None:
            return self.count / self.total >= self.at_least
        return None


def _share(label: str, pairs: Pairs, test: Callable[[Answer], bool]) -> Line:
    return Line(label, sum(test(answer) for _, answer in pairs), len(pairs))


def _faults(
    label: str, pairs: Pairs, test: Callable[[Answer], bool], under: float | None = None
) -> Line:
    found = [pair for pair in pairs if test(pair[1])]
    return Line(label, len(found), len(pairs), under=under, listed=found)


def _successes(
    label: str, pairs: Pairs, test: Callable[[Answer], bool], at_least: float | None = None
) -> Line:
    others = [pair for pair in pairs if not test(pair[1])]
    count = len(pairs) - len(others)
    return Line(label, count, len(pairs), at_least=at_least, listed=others, lists_others=True)


def _checked_right(answer: Answer) -> bool:
    return answer.right and answer.verdict == "ok"


def _given(pairs: Pairs, limited: bool) -> Iterator[Line]:
    sound = [pair for pair in pairs if pair[0].sound]
    yield _faults("wrong with no flag", pairs, lambda a: a.silently_wrong, under=0.01)
    yield _faults("flagged though sound", sound, lambda a: a.flagged, 0.05 if limited else None)
    yield _share("  as biased", sound, lambda a: a.verdict == "biased")
    yield _share("  as unreliable", sound, lambda a: a.verdict == "unreliable")
    yield Line("specs that are sound", len(sound), len(pairs))
    yield _share("specs that are wrong", pairs, lambda a: a.error > 2 * a.h)
    yield _share("specs left unchecked", pairs, lambda a: a.verdict == "unchecked")
    yield _faults("specs refused", pairs, lambda a: a.verdict == "refused")
    if lost := [pair for pair in pairs if math.isnan(pair[0].true_bias or 0)]:
        yield Line("reruns for the true bias failed", len(lost), len(pairs), listed=lost)


def lines(trials: Sequence[Trial], modes: Collection[str], sound: bool) -> Iterator[Line]:
    """Yield the score. Of specs that are not `sound`, it asks only that no error be silent."""
    if "given" in modes:
        yield from _given([(t, t.given) for t in trials if t.given], sound)
    if "auto" in modes:
        pairs = [(t, t.auto) for t in trials if t.auto]
        plain = [pair for pair in pairs if not pair[0].problem.hard]
        yield _successes("no dt: right and ok", pairs, _checked_right, 0.95 if sound else None)
        yield _share("  without rare payoffs and heavy tails", plain, _checked_right)
        yield _faults("no dt: wrong with no flag", pairs, lambda a: a.silently_wrong, under=0.01)
    if "advice" in modes:
        pairs = [(t, t.advised) for t in trials if t.advised]
        yield _successes("advice: ends right", pairs, lambda a: a.right)
        yield _share("  and ok", pairs, _checked_right)
        # A silenced wrong number is a wrong number with no flag, and is held to the same limit.
        yield _faults("advice: silenced but wrong", pairs, lambda a: a.silently_wrong, under=0.01)
