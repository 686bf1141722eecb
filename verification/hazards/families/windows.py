"""Short windows in t: in a coefficient, an observable, a level and an end."""

import math

from scipy import stats

from verification.oracles import laws
from verification.problems.model import LINE, Draw, Model
from verification.problems.questions import answerable, of_law
from verification.scalar.equation import equation

_INSIDE = "(t > a)*(t < b)"


def _window(draw: Draw) -> tuple[float, float]:
    start = draw.uniform(0.3, 0.9)
    return start * draw.time, (start + draw.log(1e-7, 0.02)) * draw.time


def pulse(draw: Draw) -> Model:
    """A square or a smooth pulse in the drift, or a burst of noise."""
    (a, b), k, end = _window(draw), draw.rate(0.3, 2), draw.time
    sigma, dose = draw.size * draw.noise(0.2, 1), draw.size * draw.signed(0.3, 2)
    quiet, width = laws.ou(0, k, 0, sigma, end), b - a
    drift, diffusion, shift, spread = "-k*x", "sigma", 0.0, 0.0
    match draw.choice(("square", "smooth", "burst")):
        case "square":
            drift += f" + c*{_INSIDE}"
            c = dose / width
            shift = c * math.exp(k * (a - end)) * math.expm1(k * width) / k
        case "smooth":
            drift += " + c*exp(-((t - a)/(b - a))^2)"
            c = dose / (width * math.sqrt(math.pi))
            shift = dose * math.exp(k * (a - end) + (k * width / 2) ** 2)
        case _:
            diffusion = f"where({_INSIDE}, c, sigma)"
            c = abs(dose) / math.sqrt(width)
            kept = math.exp(2 * k * (a - end)) * math.expm1(2 * k * width) / (2 * k)
            spread = (c**2 - sigma**2) * kept
    return Model(
        equation(drift, diffusion, LINE),
        {"k": k, "sigma": sigma, "a": a, "b": b, "c": c},
        0,
        end,
        pace=1 / k,
        questions=of_law(draw, stats.norm(shift, math.sqrt(quiet.var() + spread))),
        schemes=("em",),
    )


def gated(draw: Draw) -> Model:
    """The state, plus its mean over a short window."""
    (a, b), x0 = _window(draw), draw.size * draw.log(0.5, 2)
    mu = draw.size * draw.uniform(0, 1) / draw.time
    return Model(
        equation("mu", "sigma", LINE),
        {"mu": mu, "sigma": draw.size * draw.noise(0.2, 1), "a": a, "b": b},
        x0,
        draw.time,
        pace=draw.time,
        questions={"both": lambda: 2 * x0 + mu * (draw.time + (a + b) / 2)},
        schemes=("em",),
        observables={"both": f"x + integral(x*{_INSIDE})/(b - a)"},
    )


def watched(draw: Draw) -> Model:
    """Brownian motion that is stopped below a barrier, which stands only in a short window."""
    (a, b), sigma = _window(draw), draw.size * draw.noise(0.5, 1.5)
    before = laws.brownian(0, 0, sigma, a)
    barrier, reach = float(before.ppf(draw.uniform(0.1, 0.6))), 8 * sigma * math.sqrt(b - a)

    def share() -> float:
        def crossing(gap: float) -> float:
            return before.pdf(barrier + gap) * laws.brownian_reached(gap, 0, sigma, b - a)

        return answerable(before.cdf(barrier) + laws.integral(crossing, reach))

    place, sde = f"where({_INSIDE}, H, far)", equation("0", "sigma", LINE)
    parameters = {"sigma": sigma, "a": a, "b": b, "H": barrier}
    far = {"far": -9 * sigma * math.sqrt(draw.time)}
    quantity = draw.choice(("touched", "reached[level]", "absorbed_lower"))
    if quantity == "absorbed_lower":
        sde = equation("0", "sigma", (place, "inf"), lower="absorbing")
    return Model(
        sde,
        parameters | (far if quantity != "touched" else {}),
        0,
        draw.time,
        pace=draw.time,
        questions={quantity: share},
        schemes=("em",),
        observables={"touched": f"integral((x < H)*{_INSIDE}) > 0"}
        if quantity == "touched"
        else {},
        level=place,
    )
