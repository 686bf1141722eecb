"""A diagnosis does not depend on what other threads are doing."""

import sys
from concurrent.futures import ThreadPoolExecutor

from abcli.diagnosis.findings import diagnose
from abcli.spec.experiment import load_models


def test_ends_are_classified_alike_from_many_threads():
    """The end at 1 is lost in rounding at any precision but the full one."""
    sde = {"drift": "0.1 * (1 - 2 * x)", "diffusion": "sqrt(x * (1 - x))", "domain": [0, 1]}
    (((model, _),), _), interval = load_models({"sde": sde}), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            found = list(pool.map(lambda _: diagnose(model.coordinates[0], 1.0), range(48)))
    finally:
        sys.setswitchinterval(interval)
    assert {
        end.kind for own in (*found, diagnose(model.coordinates[0], 1.0)) for end in own.ends
    } == {"regular"}
