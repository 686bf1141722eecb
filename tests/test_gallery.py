"""The gallery and the README show what their specs give, and that is the true value."""

import math
import re

import numpy as np
import pytest
import yaml
from scipy import integrate, special
from support import ROOT, assert_agrees, run, select

SHOWN = re.compile(
    r"```yaml\n(# (\w+)\.yaml\n.*?)```.*?\n"
    r"\| `([^`]+)` \| (\S+) \| (\S+) to (\S+) \| ok \| (\S+) \|",
    re.DOTALL,
)
PAGES = {"docs/gallery.md": 11, "README.md": 1}


def shown_on(page):
    return SHOWN.findall((ROOT / page).read_text(encoding="utf-8"))


def cir_bond(kappa=0.2, theta=0.05, sigma=0.2, rate=0.05, years=5):
    h = math.sqrt(kappa**2 + 2 * sigma**2)
    below = 2 * h + (kappa + h) * math.expm1(h * years)
    factor = (2 * h * math.exp((kappa + h) * years / 2) / below) ** (2 * kappa * theta / sigma**2)
    return factor * math.exp(-2 * math.expm1(h * years) / below * rate)


def endemic_mean(beta=2, gamma=1, sigma=0.5):
    x = np.linspace(1e-3, 1 - 1e-3, 200_001)
    variance = (sigma * x * (1 - x)) ** 2
    potential = np.cumsum(2 * (beta * (1 - x) - gamma) * x / variance) * (x[1] - x[0])
    density = np.exp(potential - potential.max()) / variance
    return (x * density).sum() / density.sum()


def firing_rate(mu=0.8, tau=0.02, sigma=0.3, rest=0.002):
    limits = -mu / sigma, (1 - mu) / sigma
    area = integrate.quad(lambda u: special.erfcx(-u), *limits, epsabs=1e-13)[0]
    return 1 / (rest + tau * math.sqrt(math.pi) * area)


TRUE = {
    "bond": cir_bond(),
    "call": 6.806113,
    "asian": 6.156,
    "merton": 11.661675,
    "neuron": firing_rate(),
    "alleles": 0.2,
    "choice": math.expm1(-0.4) / math.expm1(-1.6),
    "allele": math.expm1(-0.4) / math.expm1(-4),
    "infection": endemic_mean(),
    "stock": 5000 * (1 - 0.5**2 / 2),
    "queue": 19 / 2,
}


@pytest.mark.parametrize("page", PAGES)
def test_every_example_shows_a_number_that_is_ok(page):
    assert len(shown_on(page)) == PAGES[page]


@pytest.mark.parametrize("shown", [s for page in PAGES for s in shown_on(page)], ids=lambda s: s[1])
@pytest.mark.slow
def test_the_numbers_are_current_and_true(shown):
    text, name, quantity, *numbers, true = shown
    spec = yaml.safe_load(text)
    *_, study = spec["studies"]
    row = select(run(spec)[study], quantity=quantity)[-1]
    assert float(true) == pytest.approx(TRUE[name], rel=2e-5)
    assert row["verdict"] == "ok"
    assert_agrees(row, TRUE[name])
    # Another CPU rounds differently, which a path near an end can magnify.
    current = [row["value"], row["ci_low"], row["ci_high"]]
    allowed = max((current[2] - current[1]) / 4, 5e-8 * current[0])  # eight digits are shown
    assert list(map(float, numbers)) == pytest.approx(current, abs=allowed)
