"""The score of `statistics` with `method: pde`, family by family."""

import statistics
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from verification.problems.generator import Part, Problem, changed
from verification.scoring.answer import Answer, ask

LEAST_SHARE = 0.9
_FOUR_DIGITS = 1e-4


class _Run(NamedTuple):
    problem: Problem
    answer: Answer
    seconds: float

    @property
    def has_four_digits(self) -> bool:
        """Say whether it is `ok` and right to four digits, or within its interval of a true 0."""
        truth, answer = self.problem.truth, self.answer
        return answer.verdict == "ok" and answer.error <= (_FOUR_DIGITS * abs(truth) or answer.h)


def _row(name: str, runs: Sequence[_Run]) -> str:
    ok = [run.answer for run in runs if run.answer.verdict == "ok"]
    counts = (
        len(runs),
        len(ok),
        sum(run.has_four_digits for run in runs),
        sum(answer.holds_the_truth for answer in ok),
        sum(run.answer.silently_wrong for run in runs),
    )
    seconds = statistics.median(run.seconds for run in runs), max(run.seconds for run in runs)
    return (
        f"{name:<15}" + "".join(f"{n:>8}" for n in counts) + "".join(f"{s:>8.2f}" for s in seconds)
    )


def run(part: Part, chosen: Sequence[int], seed: int, jobs: int | None) -> bool:
    runs, families = [], defaultdict[str, list[_Run]](list)
    print("statistics by pde: not four digits, or the interval misses the truth:")
    for problem in (part.problem(seed, number) for number in chosen):
        spec = changed(problem.spec, method="pde", dt=None, schemes=None, barrier=None)
        start = time.perf_counter()
        answer = ask(problem, spec, jobs)
        if answer.verdict == "refused" and "takes one state" in answer.messages[0]:
            continue
        runs.append(own := _Run(problem, answer, time.perf_counter() - start))
        families[problem.family].append(own)
        if not (own.has_four_digits and answer.holds_the_truth):
            print(
                f"  {problem.number:>3} {problem.family:<13} {problem.quantity:<23} "
                f"{answer.verdict:<10} value {answer.value:.9g}  truth {problem.truth:.9g}  "
                f"h {answer.h:.2g}  {' '.join(answer.messages)[:200]}",
                flush=True,
            )
    if not runs:
        return True
    header = "runs", "ok", "digits", "hold", "wrong", "median", "longest"
    print(f"\n{'family':<15}" + "".join(f"{word:>8}" for word in header))
    print(*(_row(name, own) for name, own in (families | {"all": runs}).items()), sep="\n")
    share = sum(own.has_four_digits for own in runs) / len(runs)
    passed = not any(own.answer.silently_wrong for own in runs)
    passed &= share >= LEAST_SHARE or not part.sound
    print(
        f"\ndigits: ok, and right to four digits (at least {LEAST_SHARE:.0%} of the scalar part)."
    )
    print(
        "hold: ok, with the truth in the interval. wrong: ok, and over two half-widths off (none)."
    )
    print(f"Times are in seconds, for all the rows. {'pass' if passed else 'MISS'}\n", flush=True)
    return passed
