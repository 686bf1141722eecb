"""The score of `estimate`, family by family, since a total hides a family that always fails."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from scipy import stats

from verification.problems.generator import Part, Problem, changed, study_of
from verification.scoring.answer import Answer, ask

METHODS = ("auto", "pde", "sobol", "multilevel")
LEAST_COVERAGE = 0.93
_FALSE_ALARM = 0.001  # for one family

Pairs = Sequence[tuple[Problem, Answer]]


def answered(
    part: Part, seed: int, number: int, method: str, jobs: int | None
) -> tuple[Problem, Answer]:
    """Run one problem. If its scheme is refused, leave `schemes` out, as the refusal advises."""
    problem = part.mean_problem(seed, number)
    answer = ask(problem, spec := changed(problem.spec, method=method), jobs)
    if answer.verdict == "refused" and "Leave `schemes` out" in answer.messages[0]:
        answer = ask(problem, changed(spec, schemes=None), jobs)
    return problem, answer


def _counts(pairs: Pairs) -> tuple[int, int, int]:
    """Count the answers that are `ok`, those of them that hold the truth, and the silent errors."""
    ok = [answer for _, answer in pairs if answer.verdict == "ok"]
    held = sum(answer.holds_the_truth for answer in ok)
    return len(ok), held, sum(answer.silently_wrong for _, answer in pairs)


def _row(name: str, pairs: Pairs, passed: bool) -> str:
    counts = "".join(f"{count:>7}" for count in (len(pairs), *_counts(pairs)))
    work = statistics.median(answer.work for _, answer in pairs)
    return f"{name:<15}{counts}{work:>13.1e}  {'pass' if passed else 'MISS'}"


def _listed(pairs: Pairs) -> Iterator[str]:
    for problem, answer in pairs:
        if answer.verdict != "ok" or not answer.holds_the_truth:
            tolerance = study_of(problem.spec)["tolerance"]
            aside = "  (rare or heavy)" if problem.hard else ""
            yield (
                f"  {problem.number:>3} {problem.family:<13} {problem.quantity:<23} "
                f"{answer.verdict:<10} {answer.scheme or '':<9} value {answer.value:.7g}  truth "
                f"{problem.truth:.7g}  h {answer.h:.3g} of {tolerance:.3g}{aside}"
            )


def report(method: str, pairs: Pairs) -> bool:
    """Print the score. A family has few runs, so its misses are held to the binomial law."""
    families = defaultdict[str, list[tuple[Problem, Answer]]](list)
    for pair in pairs:
        families[pair[0].family].append(pair)
    print(
        f"estimate by {method}: not ok, or the interval misses the truth:",
        *_listed(pairs),
        "",
        sep="\n",
    )
    print(f"{'family':<15}{'runs':>7}{'ok':>7}{'hold':>7}{'wrong':>7}{'median work':>13}")
    results = []
    for name, own in families.items():
        ok, held, silent = _counts(own)
        allowed = stats.binom.isf(_FALSE_ALARM, ok, 1 - LEAST_COVERAGE) if ok else 0
        results.append(not silent and ok - held <= allowed)
        print(_row(name, own, results[-1]))
    ok, held, silent = _counts(pairs)
    results.append(not silent and held >= LEAST_COVERAGE * ok)
    print(_row("all", pairs, results[-1]))
    used = Counter(answer.method or answer.verdict for _, answer in pairs)
    print("\nanswered by:", ", ".join(f"{name} {count}" for name, count in used.most_common()))
    print(f"hold: ok, with the truth in the interval (at least {LEAST_COVERAGE:.0%} of all).")
    print("wrong: ok, and over two half-widths from the truth (none).\n", flush=True)
    return all(results)
