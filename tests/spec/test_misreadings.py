"""Text that parses, but that may mean something else on paper."""

import pytest

import abcli
from abcli.spec.experiment import load


def said(sde, **more):
    spec = {"sde": sde, "X0": 1, "dt": 0.5, "studies": "paths", **more}
    return "\n".join(load(spec).warnings)


@pytest.mark.parametrize("drift", ["k*(X* - X)", "k*(X*- X)", "k*(X* + 1)"])
def test_a_starred_name_is_warned_of(drift):
    assert "write X_star" in said({"dX": f"{drift} dt + dW"}, k=1)


@pytest.mark.parametrize("drift", ["X*-1", "X * -1", "X*(-1)", "X**-1"])
def test_a_product_with_a_sign_is_not(drift):
    assert not said({"dX": f"{drift} dt + dW"})


@pytest.mark.parametrize(("first", "second"), [("W1", "W_1"), ("W", "W_t"), ("W_1", "W1_t")])
def test_motions_spelled_alike_are_warned_of_unless_they_have_a_correlation(first, second):
    sde = {"dX": f"d{first}", "dY": f"d{second}"}
    assert "two independent motions" in said(sde, Y0=0)
    assert not said(sde | {"correlation": 0.5}, Y0=0)


def test_motions_with_other_numbers_are_not():
    assert not said({"dX": "dW_1 + dW_2 + dB1 + dW"})


def test_the_python_interface_warns_too():
    with pytest.warns(abcli.AbcliWarning) as caught:
        sde = abcli.SDE.from_equations({"X": "(X* - X) dt + dW1 + dW_1"})
        abcli.simulate(sde, x0=0.1, dt=0.5, scheme="em")
    text = "\n".join(str(warning.message) for warning in caught)
    assert "X_star" in text and "two independent motions" in text


def test_a_parameter_may_be_called_sign():
    sde = abcli.SDE("sign * sign(x)", 0, ["-inf", "inf"], parameters={"sign": 3})
    assert abcli.simulate(sde, x0=-1, dt=0.5, scheme="em").x[0, -1] == -4
