"""Words a step that gave no finite value: where that was, why, and what to do."""

import numpy as np

from abcli.diagnosis.advice import diagnosed
from abcli.kernels import faults
from abcli.kernels.faults import Fault
from abcli.model.sde import describe
from abcli.problem.cases import Case, CasePart
from abcli.schemes.transforms import transform_of


def _under_a_transform(part: CasePart, state: float) -> str | None:
    """Return why a step of the transformed state can have failed, with the remedy."""
    coordinate, scheme = part.coordinate, part.scheme
    if not (scheme and (transform := transform_of(scheme, coordinate.model, coordinate.index))):
        return None
    ends = coordinate.domain.ends
    if state in (end.position for end in ends):
        return "the transformed equation is infinite on an end. Start inside the domain, or use fte"
    spans = (transform.constants[own.name] for own in transform.ends)
    classes = diagnosed(coordinate, coordinate.duration).ends
    passable = [
        e for e, y in zip(classes, spans, strict=True) if np.isfinite(y) and not e.end.absorbs
    ]
    if reached := [e.end.position for e in passable if e.attainable]:
        return (
            f"the solution reaches {reached[0]:g}, where the transform ends and the scheme cannot "
            "follow. Use a scheme that `abcli check` names"
        )
    if scheme.is_implicit:
        return None
    if passable:
        return (
            "the transformed step left the range of the transform, and so the domain. A `boundary` "
            "study counts such paths. Use lbem, or a scheme that `abcli check` names"
        )
    if "flow" in scheme.words:
        return "the drift is too stiff, or jumps, for its flow to be followed. Use lbem"
    return "the transformed step overflows. Lower dt, or use a scheme that `abcli check` names"


def explain_failure(part: CasePart, path: int, step: int, state: float) -> str:
    """Return the message for a step of one state, which began from the value `state`."""
    coordinate, model = part.coordinate, part.coordinate.model
    dt = coordinate.duration / part.steps
    t = (step - 1) * dt
    where = f" with {describe(model)}" if model.values else ""
    trees = {"drift": coordinate.drift, "diffusion": coordinate.diffusion}
    values = {name: coordinate.evaluate(tree, x=state, t=t) for name, tree in trees.items()}
    undefined = [name for name, value in values.items() if not np.isfinite(value)]
    if part.scheme is None:
        cause = "`exact` has no finite value at the next step. Check that formula"
    elif not coordinate.domain.lower.position <= state <= coordinate.domain.upper.position:
        cause = (
            f"the scheme had left the domain {coordinate.domain}, and its next value is not "
            "finite. `abcli check` names a scheme that suits"
        )
    elif not undefined and (own := _under_a_transform(part, state)):
        cause = own
    elif part.scheme.is_implicit and not undefined:
        cause = "the implicit equation could not be solved. Lower dt, or use another scheme"
    elif coordinate.approximate:
        cause = (
            "its next value is not finite. Check the formulas there, lower dt, or see `abcli check`"
        )
    elif undefined and abs(state) < 1e15:
        cause = f"the {undefined[0]} is not finite there. Check that formula and the domain; "
        cause += "if it is 0/0, give its limit with where()"
    elif part.scheme.is_typed and not undefined and abs(state) < 1e15:
        cause = "the step has no finite value, though f and g do at x. If a stage can leave the "
        cause += "domain, put project() around it"
    elif part.scheme.step is None and abs(state) < 1e15:
        cause = "the step is far too large beside the width of the domain. Lower dt"
    else:
        cause = "the next value overflows. Lower dt; `abcli check` says if the solution explodes"
    return (
        f"{part.name}{where} and dt = {dt:g} failed on path {path} "
        f"at t = {t + model.equation.start_time:g}, {coordinate.state} = {state:.6g}: {cause}."
    )


def _cause(case: Case, fault: Fault, value: float) -> str:
    equation = case.model.equation
    name, is_jump = equation.counted[fault.counted].name, fault.counted < len(equation.jumps)
    subject, part = f"the {'jump' if is_jump else 'event'} {name}", case.parts[fault.state]
    limit = f"Limit {'its size' if is_jump else 'what it sets'}"
    if fault.kind == faults.RATE:
        return f"the rate of {subject} is {value:.6g}. Give one of 0 or more, as with max(…, 0)"
    if fault.kind == faults.STRAYED:
        return (
            f"{case.name} had left the domain, and there the rate of {subject} is {value:.6g}. "
            "`abcli check` names a scheme that suits"
        )
    if fault.kind == faults.SUM:
        return f"{subject} takes the sum of the simplex to {value:.6g}, past its total. {limit}"
    if fault.kind == faults.OUTSIDE and not np.isfinite(value):
        return f"{subject} gives {part.coordinate.state} no finite value. Check its formula"
    if fault.kind == faults.OUTSIDE:
        return (
            f"{subject} takes {part.coordinate.state} to {value:.6g}, outside the domain "
            f"{part.coordinate.domain}. {limit}, or make that end absorbing under `boundaries`"
        )
    often = f"{subject} happens over {faults.MOST_IN_A_STEP:,} times in one step"
    if is_jump:
        return f"{often}. Lower dt. If that does not help, its rate explodes"
    return (
        f"{often}, and may fire without end. Let its `set` take the states clear of the "
        "condition, or give it a `hold`. If it does fire so often, lower dt"
    )


def explain_fault(case: Case, path: int, code: float, t: float, value: float) -> str:
    """Return the message for a fault of a jump or an event, at time t since the start."""
    model = case.model
    where = f" with {describe(model)}" if model.values else ""
    cause = _cause(case, Fault.of(int(code)), value)
    return f"on path {path}{where}, at t = {t + model.equation.start_time:.6g}, {cause}."
