"""Switches and peaks are found wherever they lie and however narrow they are."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abcli.expressions.features import Features
from abcli.expressions.parser import parse

PLACES, WIDTHS = st.floats(0.01, 0.99), st.floats(-9, -3).map(lambda power: 10**power)


def features(text, interval=(0.0, 1.0), **known):
    return Features([parse(text)], "t", known, interval, {})


@settings(max_examples=25)
@given(PLACES, WIDTHS)
def test_a_window_switches_at_its_two_ends(a, w):
    for text in ("(t > a - w)*(t < a + w)", "abs(t - a) < w", "(t - a)^2 < w^2"):
        assert features(text, a=a, w=w).switches == pytest.approx([a - w, a + w], abs=1e-15, rel=0)


@settings(max_examples=25)
@given(PLACES, WIDTHS)
def test_a_bell_has_its_width_and_its_area(a, w):
    found = features("exp(-((t - a)/w)^2)", a=a, w=w)
    (pulse,), (t, weights) = found.pulses(), found.quadrature()
    assert pulse.first < a < pulse.last and 1 <= pulse.width / (2 * w * math.log(2) ** 0.5) < 1.8
    assert weights @ np.exp(-(((t - a) / w) ** 2)) == pytest.approx(w * math.pi**0.5, rel=1e-5)


def test_windows_at_the_crests_of_a_cycle():
    switches = features("cos(2*pi*t) > cos(2e-6*pi)", (0.5, 365.5)).switches
    days = np.arange(1, 366)
    assert switches == pytest.approx(np.ravel([days - 1e-6, days + 1e-6], "F"), abs=1e-9, rel=0)


@settings(max_examples=25)
@given(st.floats(-0.1, 0.1), st.floats(0.99, 1.01))
def test_a_crest_at_the_edge_and_a_slight_wiggle_are_no_narrow_peaks(shift, slope):
    for text in ("cos(t - a)", "sin(t) + k*t"):
        found = features(text, (0.0, 20.0), a=shift, k=slope)
        assert all(peak.width > 0.5 for peak in found.peaks()) and not found.pulses()
