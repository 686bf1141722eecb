"""The public Python names."""

from pathlib import Path

import numpy as np
import pytest
from support import CONFIGS, increments

import abcli

GBM = abcli.SDE.from_catalogue("gbm")


def test_the_public_surface():
    names = "SDE Paths Table run simulate skorokhod AbcliError AbcliWarning RunError SpecError"
    assert set(abcli.__all__) == {*names.split(), "__version__"}
    assert all(getattr(abcli, name).__doc__ for name in names.split())


def test_an_equation_of_ones_own_is_the_catalogues():
    own = abcli.SDE("-x", "lambda * x", [0, np.inf], parameters={"lambda": np.float64(1)})
    assert (own.domain, own.parameters) == (GBM.domain, GBM.parameters)
    x = [abcli.simulate(sde, x0=0.1, dt=0.01, samples=5).x for sde in (own, GBM)]
    assert x[0].shape == (5, 101) and np.array_equal(*x)


def test_saved_steps_end_on_T():
    whole = abcli.simulate(GBM, T=0.7, dt=1e-5, samples=3)
    thin = abcli.simulate(GBM, T=0.7, dt=1e-5, samples=3, save_every=999)
    kept = [*range(0, 70_000, 999), 70_000]
    assert thin.t[-1] == 0.7
    assert np.array_equal(thin.t, whole.t[kept]) and np.array_equal(thin.x, whole.x[:, kept])


def test_run_writes_nothing_and_warns(folder):
    with pytest.warns(abcli.AbcliWarning, match="barrier offset"):
        tables = abcli.run(CONFIGS / "gbm.yaml", only="boundary")
    assert list(tables) == ["boundary"] and len(tables["boundary"]) == 12
    assert not any(Path().iterdir())
    with pytest.raises(KeyError, match="Choose from"):
        tables["boundary"]["insde"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: abcli.SDE("2x", 1, [0, 1]), "operator is missing"),
        (lambda: abcli.SDE(lambda x: x, 1, [0, 1]), "drift"),
        (lambda: abcli.SDE.from_catalogue("gbm", {"lambda": [1, 2]}), "one value per parameter"),
        (lambda: abcli.simulate(GBM), "`dt` is missing"),
        (lambda: abcli.simulate("gbm", dt=0.1), "from_catalogue"),
        (lambda: abcli.simulate(GBM, dt=0.1, scheme="amem"), "Did you mean 'abem'"),
        (lambda: abcli.simulate(GBM, dt=0.1, increments=increments(2, 5)), "does not fit"),
        (lambda: abcli.simulate(GBM, increments=[0.1, np.nan]), r"not finite at index \(1,\)"),
        (lambda: abcli.simulate(GBM, dt=1e-6, samples=10**6), "save_every"),
        (lambda: abcli.simulate(GBM, dt=0.1, jobs=0), "jobs"),
        (lambda: abcli.skorokhod([0.0], 1, 1), "lower < upper"),
        (lambda: abcli.skorokhod([]), "shape"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(abcli.SpecError, match=message):
        call()
