"""The public Python names."""

from pathlib import Path

import numpy as np
import pytest
from support import CONFIGS, increments

import abcli
from abcli.model.catalogue import CATALOGUE, Entry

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


HESTON = abcli.SDE.from_equations(
    {"S": "r*S dt + sqrt(V)*S dW1", "V": "kappa*(theta - V) dt + xi*sqrt(V) dW2"},
    domain={"S": [0, np.inf], "V": [0, np.inf]},
    correlation={"W1 W2": "rho"},
    parameters={"r": 0.03, "kappa": 2, "theta": 0.04, "xi": 1, "rho": -0.7},
)
START = {"S": 100, "V": 0.04}


def correlated(rho, paths, steps):
    covariance = np.array([[1, rho], [rho, 1]]) / steps
    return np.random.default_rng(0).multivariate_normal([0, 0], covariance, (paths, steps))


@pytest.mark.filterwarnings("ignore::abcli.AbcliWarning")
def test_heston_on_given_increments():
    dw, scheme = correlated(-0.7, 90, 50), {"S": "abem", "V": "fte"}
    paths = abcli.simulate(
        HESTON, x0=START, t0=1, T=2, scheme=scheme, increments=dw, regulators=True
    )
    s, z = np.full(90, 100.0), np.full(90, 0.04)
    for m in range(50):
        v = np.maximum(z, 0)
        s = np.maximum(s + 0.03 * s / 50 + np.sqrt(v) * s * dw[:, m, 0], 1 / 50)
        z = z + 2 * (0.04 - v) / 50 + np.sqrt(v) * dw[:, m, 1]
        assert np.allclose(paths.x[:, m + 1], np.column_stack([s, np.maximum(z, 0)]))
    assert (paths.t[0], paths.t[-1]) == (1, 2) and (paths.x[..., 1] == 0).any()
    assert not paths.L[..., 0].any() and np.isnan(paths.L[..., 1]).all()


def test_milsteins_term_keeps_the_correlation_of_given_increments():
    sde = abcli.SDE.from_equations({"Y": "Y dW1 + Y dW2"}, correlation={"W1 W2": 0.5})
    dw = correlated(0.5, 4, 20)
    w = dw.sum(axis=-1)
    x = abcli.simulate(sde, x0=1, scheme="abmil", increments=dw).x
    assert np.allclose(x[:, 1:], np.cumprod(1 + w + (w * w - 3 / 20) / 2, axis=1))


def test_what_an_sde_tells_of_itself():
    assert (HESTON.states, HESTON.motions) == (("S", "V"), ("W1", "W2"))
    assert HESTON.domain == {"S": (0, np.inf), "V": (0, np.inf)}
    assert repr(eval(repr(HESTON), {"SDE": abcli.SDE})) == repr(HESTON)
    alone = abcli.SDE.from_equations({"r": "dB"})
    assert (alone.states, alone.motions, alone.domain) == (("r",), ("B",), (-np.inf, np.inf))


def test_an_equation_need_not_hold_from_0_to_1():
    table = {"t": [2000, 2010], "values": [1, 3]}
    sde = abcli.SDE.from_equations({"X": "k dt"}, parameters={"k": table})
    paths = abcli.simulate(sde, x0=0, t0=2000, T=2010, dt=5, scheme="em")
    assert paths.x.tolist() == [[0, 5, 15]]
    with pytest.raises(abcli.SpecError, match="the table runs from"):
        abcli.simulate(sde, x0=0, dt=0.5)
    closing = abcli.SDE(0, 1, [0, "0.5 - t"], boundaries={"upper": "absorbing"})
    assert closing.domain == (0, 0.5)


@pytest.mark.filterwarnings("ignore::abcli.AbcliWarning")
def test_a_system_from_the_catalogue(monkeypatch):
    entry = Entry("A pair", HESTON._spec["sde"], HESTON.parameters, START)
    monkeypatch.setitem(CATALOGUE, "pair", entry)
    sde, law = abcli.SDE.from_catalogue("pair"), {"V": {"uniform": [0.1, 0.2]}}
    s, v = abcli.simulate(sde, x0=law, dt=0.5, scheme="abem+fte", samples=9).x[:, 0].T
    assert (s == 100).all() and 0.1 < v.min() < v.max() < 0.2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: abcli.SDE.from_equations("dX = dW"), "right-hand side"),
        (lambda: abcli.simulate(HESTON, x0=START, increments=increments(5, 2)), "W1, W2"),
        (lambda: abcli.simulate(HESTON, x0={"S": 1}, dt=0.1), "V has no start"),
        (lambda: abcli.simulate(HESTON, x0=START, dt=0.1, scheme="abmil"), "commutes"),
        (lambda: abcli.simulate(HESTON, x0=START, dt=0.1, scheme={"S": "em"}), "V has no scheme"),
    ],
)
def test_bad_arguments_for_systems(call, message):
    with pytest.raises(abcli.SpecError, match=message):
        call()
