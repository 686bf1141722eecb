"""The command line. Each part adds its options, runs, and says whether it met its limits."""

import argparse
import sys

from verification.scalar import command as scalar

PARTS = {"scalar": scalar}


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m verification", description="Score abcli against independent answers."
    )
    parser.add_argument("part", nargs="?", choices=list(PARTS), help="by default, every part")
    parser.add_argument("--seed", type=int, default=0, help="of the generated specs (0)")
    parser.add_argument("--count", type=int, default=300, help="how many specs (300)")
    parser.add_argument("--jobs", type=int, help="threads for abcli (every core)")
    for name, part in PARTS.items():
        part.add_options(parser.add_argument_group(name))
    options = parser.parse_args()
    passed = [part.run(options) for name, part in PARTS.items() if options.part in (None, name)]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
