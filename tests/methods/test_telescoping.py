"""The coarse path of a pair has the law of its level run alone, for every scheme and feature."""

import math
from dataclasses import replace

import pytest
from support import SIGMAS

from abcli import runner
from abcli.diagnosis.objections import objection
from abcli.execution.progress import execute
from abcli.methods.paths import laws
from abcli.methods.paths.sampling.stream import Stream
from abcli.problem.cases import Case, domains_of
from abcli.schemes import SCHEMES
from abcli.spec.experiment import load
from abcli.studies import statistics

PATHS = 200_000
BOTH = {"lower": "absorbing", "upper": "absorbing"}
UPPER = {"domain": ["-inf", 0.8], "boundaries": {"upper": "absorbing"}}
WALL = {"domain": [-0.3, "inf"], "boundaries": {"lower": "reflecting"}}

JUMPS = {"dX": "(0.5 - 2*X) dt + dW - 0.4 dN", "jumps": {"N": {"rate": "2 + sin(3*X)"}}}


def reset(condition):
    return {"events": {"back": {"when": condition, "set": {"X": 0}, "hold": 0.1}}}


# The ends, and the study's keys. Each asks for one share, whose variance is at most 1/4.
FEATURES = {
    "absorption": (UPPER, {"observables": {"q": "X >= 0.8"}}),
    "a straight end": (
        {**UPPER, "domain": ["-inf", "1 - t/2"]},
        {"observables": {"q": "X > 0.499"}},
    ),
    "curved ends": (
        {"domain": ["-exp(-3*t)", "2*exp(-3*t)"], "boundaries": BOTH},
        {"observables": {"q": "X > 0"}},
    ),
    "an extreme": ({}, {"observables": {"q": "highest(X) > 0.8"}}),
    "two extremes": ({}, {"observables": {"q": "highest(X) - lowest(X) > 1.5"}}),
    "an extreme beside absorption": (UPPER, {"observables": {"q": "lowest(X) < -0.5"}}),
    "an extreme beside reflection": (WALL, {"observables": {"q": "highest(X) > 0.8"}}),
    "an extreme beside a barrier": (
        {"domain": [-0.3, "inf"]},
        {"observables": {"q": "highest(X) > 0.8"}},
    ),
    "a level": ({}, {"first_passage": 0.8}),
    "a curved level": ({}, {"first_passage": "2*exp(-3*t)"}),
    "a level beside absorption": (UPPER, {"first_passage": -0.5}),
    "a level beside reflection": (WALL, {"first_passage": 0.8}),
    "an extreme beside a date": ({}, {"observables": {"q": "highest(X) - X(0.3) > 0.5"}}),
    "a level beside jumps": (JUMPS, {"first_passage": 0.8}),
    "a reset": (reset("X >= 0.5"), {"observables": {"q": "count(back) > 1"}}),
    "a curved threshold": (reset("X^2 >= exp(-3*t)"), {"observables": {"q": "count(back) > 2"}}),
    "an extreme beside a reset": (reset("X >= 0.5"), {"observables": {"q": "lowest(X) < -0.5"}}),
}
# The others step as one of these does, and run in `make verify`.
QUICK = ("abem", "abep")


def settings_of(feature):
    ends, keys = FEATURES[feature]
    sde = {"dX": "(0.5 - 2*X) dt + dW", **ends}
    study = {"dt": 0.5, "times": 1, "schemes": "em", **keys}
    return load({"sde": sde, "X0": 0, "studies": {"statistics": study}}).studies[0].settings


def share(settings, cases, seed):
    """Of the last case, by its observable or else by its last target."""
    request = laws._request(statistics.ask(settings), settings)
    probe = Stream(domains_of(cases), ())
    simulation = request.simulation(replace(settings, seed=seed), cases, probe, range(PATHS))
    with runner.open_pool(1) as pool:
        summary = execute(simulation.job, pool)
    if request.observables:
        return summary["moments"][-1, 1, -1, 1]
    return summary["arrived"][-1, -1, -1] / PATHS


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in SCHEMES]
)
def test_a_finer_partner_leaves_the_law_alone(name, feature):
    settings, scheme = settings_of(feature), SCHEMES[name]
    if reason := objection(scheme, settings.models):
        pytest.skip(reason)
    if scheme.transform and any(
        not end.absorbs and end.finite for end in settings.models[0].coordinates[0].domain.ends
    ):
        pytest.skip("paths reach an end that a transform does not hold them at")
    fine, coarse = (Case(settings.models[0], scheme, steps, 1e-3) for steps in (8, 2))
    paired, alone = share(settings, [fine, coarse], 1), share(settings, [coarse], 2)
    assert 0.01 < alone < 0.99
    assert abs(paired - alone) <= SIGMAS * math.sqrt(2 * 0.25 / PATHS)
