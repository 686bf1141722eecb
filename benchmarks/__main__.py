"""Usage: python -m benchmarks [PART]...

The parts are answers, events, fits, everyday, peers, engine, accuracy, commands, release
and growth.
"""

import os
import sys
import tempfile
import warnings

from llvmlite import binding

import abcli
from abcli.execution.cores import usable_cores
from benchmarks import answers, commands, engine, events, everyday, fits, release, side_by_side

PARTS = {
    "answers": answers.report,
    "events": events.report,
    "fits": fits.report,
    "everyday": everyday.report,
    "peers": side_by_side.report,
    "engine": engine.report,
    "accuracy": side_by_side.report_accuracy,
    "commands": commands.report,
    "release": release.report,
    "growth": release.report_growth,
}

if not set(sys.argv[1:]) <= set(PARTS):
    raise SystemExit(__doc__)
warnings.simplefilter("ignore", abcli.AbcliWarning)
print(f"{usable_cores()} cores, {binding.get_host_cpu_name()}, Python {sys.version.split()[0]}\n")
with tempfile.TemporaryDirectory() as cache:
    os.environ["ABCLI_CACHE_DIR"] = cache  # so that compile times are real
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
