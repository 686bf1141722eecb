"""Which schemes may improve on the recommended one. A method keeps one only if a trial agrees."""

from collections.abc import Sequence

from abcli.diagnosis.advice import diagnosed, finite_ends, spread
from abcli.diagnosis.feller import EndClass
from abcli.diagnosis.form import is_scalar
from abcli.diagnosis.objections import objection
from abcli.expressions.derivatives import has_kink
from abcli.model.sde import Model
from abcli.schemes import SCHEMES
from abcli.schemes.base import Scheme, by_state


def higher_orders(models: Sequence[Model], end_time: float, best: Scheme) -> list[Scheme]:
    """Return the Taylor schemes that improve on the recommended one, if the equation is smooth."""
    ends = finite_ends(models, end_time)
    if best.name != ("abem" if ends else "em") or any(
        map(has_kink, models[0].equation.coefficients)
    ):
        return []
    if any(
        e.drift_is_singular or e.diffusion_is_root_like or e.end.behaviour == "reflecting"
        for e in ends
    ):
        return []
    return [s for s in (SCHEMES["abmil"], SCHEMES["abit"]) if not objection(s, spread(models))]


def suits_its_ends(scheme: Scheme, ends: Sequence[EndClass]) -> bool:
    """Say whether QE, or a scheme with a transform, tends to the right law at these finite ends."""
    if scheme.transform is None:
        fits = (e.diffusion_vanishes and not (e.crossed or e.drift_is_singular) for e in ends)
        return all(fits) and not any(e.traps and e.end.behaviour == "reflecting" for e in ends)
    if scheme.transform == "lamperti":
        ends = [e for e in ends if e.diffusion_vanishes or not e.end.absorbs]
    # An explicit step from beside an entrance is thrown far away, or passes it.
    return all(e.kind == "natural" or (e.kind == "entrance" and scheme.is_implicit) for e in ends)


def _rival_for_state(models: Sequence[Model], end_time: float, v: int, own: Scheme) -> Scheme:
    ends = finite_ends(models, end_time, v)
    if models[0].equation.is_in_simplex(v):
        return own
    if not ends or any(e.end.absorbs for e in ends) or own.name not in ("abem", "fte"):
        return own
    rival = SCHEMES["qe" if any(e.diffusion_is_root_like for e in ends) else "logem"]
    # Under noise that outgrows the distance, one step in the log can overflow.
    is_tame = all(
        diagnosed(m.coordinates[v], end_time).diffusion_is_lipschitz for m in spread(models)
    )
    return rival if suits_its_ends(rival, ends) and (is_tame or not rival.transform) else own


def rival(models: Sequence[Model], end_time: float, best: Scheme) -> Scheme | None:
    """Return the scheme that follows each state's ends by their shape, if it differs from `best`.

    That is QE where the noise vanishes like a root, and logs where it does like the distance.
    """
    states = range(len(models[0].coordinates))
    found = by_state([_rival_for_state(models, end_time, v, best.of(v)) for v in states])
    return None if found == best or objection(found, spread(models)) else found


def most_accurate(models: Sequence[Model], end_time: float) -> Scheme | None:
    """Return the scheme of the highest strong order for these models, if that is above 1/2."""
    ends, equation = finite_ends(models, end_time), models[0].equation
    if any(e.end.behaviour or e.attainable is not False for e in ends):
        return None
    names = ["abmil"] if any(map(has_kink, equation.coefficients)) else ["abit", "abmil"]
    if any(e.diffusion_is_root_like or e.drift_is_singular for e in ends):
        names = ["lbem"] * is_scalar(equation)
    return next((SCHEMES[name] for name in names if not objection(SCHEMES[name], models)), None)
