"""A user's program, written against 0.1.0. `results()` gives plain data."""

import warnings

import numpy as np

import abcli


def raised(call):
    try:
        call()
    except abcli.AbcliError as error:
        kinds = abcli.SpecError, abcli.RunError, ValueError, RuntimeError
        return [isinstance(error, kind) for kind in kinds]
    return None


def arrays(paths):
    assert isinstance(paths, abcli.Paths)
    return [None if a is None else a.tolist() for a in (paths.t, paths.x, paths.L, paths.U)]


def results():
    logistic = abcli.SDE("r * x * (1 - x)", "x * (1 - x)", [0, 1], parameters={"r": 2})
    named = abcli.SDE(
        drift="-x",
        diffusion=0.5,
        domain=(0, "inf"),
        boundaries={"lower": "reflecting"},
        calculus="stratonovich",
    )
    solved = abcli.SDE("x", "x", [0, np.inf], exact="x0 * exp(t / 2 + W)")
    gbm = abcli.SDE.from_catalogue("gbm", parameters={"lambda": 0.5})
    cir = abcli.SDE.from_catalogue("cir", {"sigma": 3})
    dw = np.sin(np.arange(12.0)).reshape(3, 4) / 2
    spec = {"sde": "gbm", "lambda": 0.5, "x0": 1, "dt": [0.1, 0.05], "samples": 50}
    tables = abcli.run(spec | {"studies": ["boundary", "convergence"]}, only="convergence", jobs=1)
    table = tables["convergence"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        abcli.simulate(gbm, x0=0.1, dt=0.25)
    return {
        "SDE": [[s.parameters, list(map(str, s.domain))] for s in (logistic, named, solved, gbm)],
        "simulate": [
            arrays(abcli.simulate(logistic, x0=0.5, T=2, dt=0.25, samples=2, seed=1, d=2, jobs=2)),
            arrays(abcli.simulate(logistic, x0="uniform", dt=0.1, barrier=0.01, save_every=4)),
            arrays(abcli.simulate(solved, x0={"uniform": [1, 2]}, dt=0.5, scheme="abmil")),
            arrays(abcli.simulate(named, x0=0.1, dt=0.2, scheme="abep", regulators=True)),
            arrays(abcli.simulate(gbm, scheme="em", increments=dw)),
        ],
        "run": [list(tables), len(table), table["error"].tolist(), table.records()[0]["ci_low"]],
        "Table": [isinstance(table, abcli.Table), list(table.columns[:8]), list(table.rows[1][:8])],
        "skorokhod": [
            [part.tolist() for part in abcli.skorokhod([0.5, -0.25, 0.5, 1.0], lower=0, upper=1)],
            [part.tolist() for part in abcli.skorokhod(dw, 0)],
        ],
        "errors": [
            raised(lambda: abcli.SDE("2x", 1, [0, 1])),
            raised(lambda: abcli.simulate(cir, dt=0.1, scheme="em", samples=100)),
        ],
        "warnings": any(issubclass(w.category, abcli.AbcliWarning) for w in caught),
        "version": isinstance(abcli.__version__, str),
    }
