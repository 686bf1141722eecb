"""The options of the part `scalar`, and its loop over the specs."""

import argparse
import json
import sys
import time
from collections import defaultdict
from dataclasses import asdict

from verification.scalar import report, score
from verification.scalar.families import FAMILIES
from verification.scalar.generator import family_of, problem
from verification.scalar.trial import MODES, run_trial


def numbers(text: str) -> list[int]:
    return [int(word) for word in text.split(",")]


def modes(text: str) -> list[str]:
    if not set(chosen := text.split(",")) <= set(MODES):
        raise argparse.ArgumentTypeError(f"choose from {','.join(MODES)}")
    return chosen


def add_options(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--only", type=numbers, metavar="17,42", help="these specs alone")
    group.add_argument("--family", choices=list(FAMILIES), metavar="NAME", help=", ".join(FAMILIES))
    group.add_argument("--modes", type=modes, default=MODES, metavar=",".join(MODES))
    group.add_argument("--show", action="store_true", help="print specs as JSON, and run nothing")


def run(options: argparse.Namespace) -> bool:
    chosen = [
        number
        for number in options.only or range(options.count)
        if options.family in (None, family_of(number))
    ]
    if not chosen:
        sys.exit("No spec matches. Check --count, --only and --family.")
    if options.show:
        for number in chosen:
            print(json.dumps(asdict(problem(options.seed, number))))
        return True

    print(f"scalar: {len(chosen)} specs from seed {options.seed}\n", flush=True)
    trials, seconds = [], defaultdict[str, float](float)
    for done, number in enumerate(chosen, 1):
        start = time.perf_counter()
        trials.append(run_trial(problem(options.seed, number), options.modes, options.jobs))
        seconds[family_of(number)] += time.perf_counter() - start
        if sys.stderr.isatty():
            print(f"{done}/{len(chosen)}", end="\r", file=sys.stderr)
    lines = list(score.lines(trials, options.modes))
    print(*report.text(lines, seconds), sep="\n")
    return all(line.passed is not False for line in lines)
