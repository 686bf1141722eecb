"""The loop over the specs of one part."""

import argparse
import json
import sys
import time
from collections import defaultdict
from dataclasses import asdict

from verification.problems.generator import Part
from verification.scoring import coverage, digits, report, score
from verification.scoring.trial import run_trial


def chosen_in(part: Part, options: argparse.Namespace) -> list[int]:
    count = part.count if options.count is None else options.count
    numbers = options.only or range(count)
    return [number for number in numbers if options.family in (None, part.family_of(number))]


def run(part: Part, chosen: list[int], options: argparse.Namespace) -> bool:
    if options.show:
        for number in chosen:
            draw = part.mean_problem if options.modes == ["estimate"] else part.problem
            print(json.dumps(asdict(draw(options.seed, number))))
        return True

    print(f"{part.name}: {len(chosen)} specs from seed {options.seed}\n", flush=True)
    passed = True
    if set(options.modes) - {"pde", "estimate"}:
        passed &= _statistics(part, chosen, options)
    if "pde" in options.modes and part.has_solver:
        passed &= digits.run(part, chosen, options.seed, options.jobs)
    for method in options.methods if "estimate" in options.modes else ():
        if method != "pde" or part.has_solver:
            pairs = [coverage.answered(part, options.seed, k, method, options.jobs) for k in chosen]
            passed &= coverage.report(method, pairs)
    return passed


def _statistics(part: Part, chosen: list[int], options: argparse.Namespace) -> bool:
    trials, seconds = [], defaultdict[str, float](float)
    for done, number in enumerate(chosen, 1):
        start = time.perf_counter()
        trials.append(run_trial(part.problem(options.seed, number), options.modes, options.jobs))
        seconds[part.family_of(number)] += time.perf_counter() - start
        if sys.stderr.isatty():
            print(f"{done}/{len(chosen)}", end="\r", file=sys.stderr)
    lines = list(score.lines(trials, options.modes, part.sound))
    print(*report.text(lines, seconds), "", sep="\n")
    return all(line.passed is not False for line in lines)
