"""Why a scheme cannot be run on a model at all."""

from collections.abc import Iterator, Sequence

from abcli.diagnosis.advice import finite_ends, spread
from abcli.diagnosis.commutation import clash
from abcli.diagnosis.form import is_scalar
from abcli.errors import SettingError
from abcli.model.sde import Model
from abcli.schemes.base import Scheme
from abcli.schemes.language import SPELLINGS, TAYLOR_TERMS
from abcli.schemes.qe import QE
from abcli.schemes.transforms import transform_of


def _against_its_words(own: Scheme, model: Model, v: int) -> Iterator[str]:
    """Yield the reasons why a word of the step has no meaning for state v."""
    equation, words = model.equation, {SPELLINGS.get(word, word) for word in own.words}
    if own.transform and (terms := sorted(words & {"milstein", *TAYLOR_TERMS})):
        yield f"{terms[0]} has no meaning under a transform. Write it out with f, g and primes."
    motions = [equation.motions[j] for j in equation.noises[v]]
    single = sorted(words & {"g", "g'", "g''", "dW"}, reverse=True)
    if single and len(motions) > 1 and own.transform != "lamperti":
        yield (
            f"{own.name} uses {single[0]}, but {equation.states[v]} has several motions "
            f"({', '.join(motions)}). Write noise for g*dW, noise(y) for g(y)*dW, "
            "and variance for g^2."
        )
    if words & {*TAYLOR_TERMS} and not is_scalar(equation):
        yield (
            f"{own.name} takes no system, random parameter, event or moving end: "
            "its expansion is that of "
            "one state and one motion. Use abem or fte."
        )


def _against_milstein(scheme: Scheme, models: Sequence[Model], v: int) -> Iterator[str]:
    model, name = models[0], scheme.of(v).name
    parts = enumerate(model.coordinates)
    if any(scheme.of(u).step is None or "absorbing" in part.behaviours for u, part in parts):
        yield (
            f"in a system, {name} cannot follow a path to an absorbing end, or beside abep. "
            "Use abem or fte."
        )
    if pair := clash(models, v):
        yield (
            f"{name} needs noise that commutes, and in the equation of {model.equation.states[v]}, "
            f"{pair[0]} and {pair[1]} do not. It would need their Lévy area. Use abem or fte."
        )


def _against_qe(models: Sequence[Model], v: int) -> Iterator[str]:
    ends, states = finite_ends(models, models[0].equation.duration, v), models[0].equation.states
    if not any(end.diffusion_is_root_like for end in ends):
        remedy = "`abcli check` names a scheme that suits"
        if len(states) > 1:
            remedy = f"Give each state its own scheme, as in {{{states[v]}: logem, …}}"
        need = "qe needs an end where the noise vanishes like a root"
        yield f"{need}, and {states[v]} has none. {remedy}."


def _objections(scheme: Scheme, models: Sequence[Model]) -> Iterator[str]:
    for v in range(len(models[0].coordinates)):
        yield from _against_its_words(own := scheme.of(v), models[0], v)
        if own.has_milstein_term and not is_scalar(models[0].equation):
            yield from _against_milstein(scheme, models, v)
        stays_in_a_box = own.step is None or own.transform or own.words & {"qe", "mirror"}
        if stays_in_a_box and models[0].equation.is_in_simplex(v):
            yield (
                f"{own.name} holds each state in its own interval, and no sum. "
                "On a simplex, use abem or fte."
            )
        if own == QE:
            yield from _against_qe(models, v)
        try:
            for model in spread(models):
                transform_of(scheme, model, v)
        except SettingError as error:
            yield str(error)


def objection(scheme: Scheme, models: Sequence[Model]) -> str | None:
    """Return why the scheme is not valid for these models, with a remedy, if it is not."""
    return next(_objections(scheme, models), None)
