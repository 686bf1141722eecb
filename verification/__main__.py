"""The command line. Each part runs, and says whether it met the limits."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any

from verification import fits, noise
from verification.estimate import checks
from verification.parts import PARTS
from verification.scoring import command
from verification.scoring.coverage import METHODS
from verification.scoring.trial import MODES


def numbers(text: str) -> list[int]:
    return [int(word) for word in text.split(",")]


def some_of(words: Sequence[str]) -> dict[str, Any]:
    """Return the arguments of an option that takes some of these words, and by default all."""

    def read(text: str) -> list[str]:
        if not set(chosen := text.split(",")) <= set(words):
            raise argparse.ArgumentTypeError(f"choose from {','.join(words)}")
        return chosen

    return {"type": read, "default": words, "metavar": ",".join(words)}


def _parser() -> argparse.ArgumentParser:
    families = list({family: None for part in PARTS.values() for family in part.families})
    counts = ", ".join(f"{name} {part.count}" for name, part in PARTS.items())
    seeds = f"{checks.SEEDS}, Heston {checks.HESTON_SEEDS}"
    parser = argparse.ArgumentParser(
        prog="python -m verification", description="Score abcli against independent answers."
    )
    parser.add_argument(
        "part",
        nargs="?",
        choices=[*PARTS, "estimate", "fits", "noise"],
        help="by default, every part",
    )
    parser.add_argument("--seed", type=int, default=0, help="of the specs, or the first run (0)")
    parser.add_argument(
        "--count",
        type=int,
        help=f"how many specs ({counts}), or seeds (estimate {seeds}, fits {fits.SEEDS})",
    )
    parser.add_argument("--jobs", type=int, help="threads for abcli (every core)")
    parser.add_argument("--only", type=numbers, metavar="17,42", help="these specs alone")
    parser.add_argument("--family", choices=families, metavar="NAME", help=", ".join(families))
    parser.add_argument("--modes", **some_of(MODES))
    parser.add_argument("--methods", **some_of(METHODS), help="of estimate")
    parser.add_argument("--show", action="store_true", help="print specs as JSON, and run nothing")
    parser.add_argument(
        "--check", action="append", choices=list(checks.CHECKS), help="of estimate, alone"
    )
    return parser


def main() -> int:
    options = _parser().parse_args()
    part_asked = options.part or ("estimate" if options.check else None)
    passed = [
        command.run(part, chosen, options)
        for name, part in PARTS.items()
        if part_asked in (None, name) and (chosen := command.chosen_in(part, options))
    ]
    of_specs = options.only or options.family or options.show
    if part_asked in (None, "estimate") and not of_specs:
        passed.append(checks.run(options))
    if part_asked in (None, "fits") and not of_specs:
        passed.append(fits.run(options.seed, options.count))
    if part_asked in (None, "noise") and not of_specs:
        passed.append(noise.run(options.seed))
    if not passed:
        sys.exit("No spec matches. Check the part, --count, --only and --family.")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
