"""Every kernel gives the same numbers on vectors of any width, whichever this processor has."""

import pytest
from support import affine, run

from abcli.kernels import ensemble

pytestmark = pytest.mark.usefixtures("checked_bounds")

ENDS = {"lower": "absorbing", "upper": "reflecting"}
SPECS = {
    "measured": affine([0, 2], f0=0.5, boundaries=ENDS)
    | {"x0": 1, "first_passage": 1.5, "observables": {"top": "highest(x) + integral(x^2)"}},
    "dropped": affine([-1, 1], boundaries=ENDS | {"upper": "absorbing"}) | {"x0": 0, "T": 5},
    "events": {
        "sde": {
            "dX": "dW + J dN",
            "jumps": {"N": {"rate": "1 + X^2", "J": {"normal": [0, 0.3]}}},
            "events": {"back": {"when": "X > 1", "set": {"X": 0}, "hold": 0.05}},
        },
        "x0": 0,
        "observables": {"q": "X(0.333) + lowest(X)"},
    },
    "system": {"sde": "heston", "first_passage": {"S": 110}},
}


@pytest.mark.parametrize("generator", ["philox", "xoshiro"])
@pytest.mark.parametrize("name", SPECS)
def test_four_lanes_and_eight_agree(monkeypatch, name, generator):
    def rows(vector):
        monkeypatch.setattr(ensemble, "widest_vector", lambda: vector)
        settings = {"studies": "statistics", "dt": 0.02, "samples": 203, "step_check": 10**5}
        return run(SPECS[name], settings, generator=generator)["statistics"]

    narrow = rows(4)
    assert len(narrow) > 100 and narrow == rows(8)
