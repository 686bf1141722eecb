"""Writes the search for the time within a substep at which an event's condition comes to hold.

With the coefficients frozen, the gap to a threshold is a Brownian bridge. Its first passage has an
inverse Gaussian law, which is drawn as by Michael, Schucany and Haas (1976). The motions are then
drawn at that time, given that the gap has closed.
"""

from collections.abc import Iterator, Mapping, Sequence

from abcli.expressions.derivatives import derivative, has_kink, times, total
from abcli.expressions.logic import equals, greater, is_finite, lesser, where
from abcli.expressions.tree import Expression, Name, Number, call, substitute, substitute_all
from abcli.kernels import bridge, names
from abcli.kernels.names import ACTIONS, CROSSED, NOW, SLACK, SOON, SUBSTEP_SIZE, TIME, Family
from abcli.kernels.program import ANOTHER_NORMAL, ANOTHER_UNIFORM, Statement, assign, event
from abcli.kernels.structure import Structure

PARTS = Family("part of the increment")  # by independent motion, up to `SOON`
_SHARE, _FIRST = Name("share of the substep"), Name("share at the first crossing")
_BEFORE, _AFTER = Family("gap before the substep"), Family("gap after the substep")  # by event
_VARIANCE = Family("variance of the gap")
_C, _Q = Name("scaled square of a normal variate"), Name("root of the passage's quadratic")
_MISS, _NORM = Name("noise that the gap lacks"), Name("squared size of the gap's noise")
_OWN_DRAWS = 64  # past those of all states, in first and in later segments


def cut_short(share: Expression, motions: range, node: int) -> Iterator[Statement]:
    """Keep the first share of the increments' span, by a Brownian bridge."""
    yield assign(_SHARE, share)
    spread = call("sqrt", SUBSTEP_SIZE * _SHARE * (1.0 - _SHARE))
    for z in motions:
        normal = call(ANOTHER_NORMAL, ACTIONS, node + z)
        yield assign(PARTS(z), PARTS(z) * _SHARE + spread * normal)
    yield assign(SUBSTEP_SIZE, SUBSTEP_SIZE * _SHARE)


def _noise(e: int, z: int) -> Name:
    return Name(f"noise of gap {e} by independent motion {z}")


def _walk(
    structure: Structure, until: Expression, more: Mapping[str, Expression]
) -> dict[str, Expression]:
    """Return the states and t on Euler's path from the segment's start, with `more` increments."""
    equation, found = structure.equation, {"t": until}
    for v, name in enumerate(equation.state_variables):
        terms = [times(equation.drifts[v], until - TIME)]
        for j, g in equation.noises[v].items():
            part = [substitute_all(structure.substep_increment(j), more)] if more else []
            terms.append(g * total([*[names.INCREMENT(j)] * structure.subdivided, *part]))
        found[name] = Name(name) + structure.while_moving(v, total(terms))
    return found


def _gap_noises(structure: Structure, gap: Expression) -> dict[int, Expression]:
    """Return the noise terms of a gap by independent motion, from Itô's formula."""
    equation, terms = structure.equation, dict[int, list[Expression]]()
    for v, name in enumerate(equation.state_variables):
        if (slope := derivative(gap, name)) == Number(0.0):
            continue
        for j, g in equation.noises[v].items():
            for z in structure.mixing[j] or (j,):
                own = times(slope, structure.while_moving(v, g))
                terms.setdefault(z, []).append(
                    own * names.mixing_weight(j, z) if structure.mixing[j] else own
                )
    return {z: total(own) for z, own in terms.items()}


def _time_of_passage(e: int) -> Iterator[Statement]:
    """Set `_SHARE` to the share of the substep at which a gap that does close first does so."""
    a, b = greater(_BEFORE(e), 0.0), abs(_AFTER(e))
    normal = call(ANOTHER_NORMAL, ACTIONS, names.PASSAGE_NODE + e)
    yield assign(_C, normal * normal * _VARIANCE(e) / (2.0 * a))
    yield assign(_Q, b + _C + call("sqrt", _C * (_C + 2.0 * b)))
    u = call(ANOTHER_UNIFORM, ACTIONS, names.CHOICE_NODE + e)
    share = where(u * (_Q + b) <= _Q, a / (a + _Q), a * _Q / (a * _Q + b * b))
    yield assign(_SHARE, where(a > 0.0, share, 0.0))


def _when_it_closes(
    structure: Structure, e: int, noises: Mapping[int, Expression], action: Sequence[Statement]
) -> Iterator[Statement]:
    """Take an action if the gap of event e closes by `SOON`."""
    own, a, b, variance = structure.equation.events[e], _BEFORE(e), _AFTER(e), _VARIANCE(e)
    parts = {names.DRAWN(z).name: PARTS(z) for z in range(structure.independent_motions)}
    start = _walk(structure, NOW, {}) if structure.subdivided else {}
    yield assign(a, substitute_all(own.gap, start))
    yield assign(b, substitute_all(own.gap, _walk(structure, SOON, parts)))
    # A formula may have no slope at a point, as the distance from the origin has none there.
    yield from (assign(_noise(e, z), where(is_finite(g), g, 0.0)) for z, g in noises.items())
    yield assign(variance, total(_noise(e, z) * _noise(e, z) for z in noises) * SUBSTEP_SIZE)
    u = bridge.uniform_for(_OWN_DRAWS + e, Number(1.0), 1.0)
    if threshold := structure.equation.threshold(own):  # its state's extremes take the same draw
        scale = structure.equation.scale(threshold.state)
        u = bridge.uniform_for(threshold.state, scale, 1.0 - 2 * threshold.side)
    # With no noise, a strict condition needs the gap to pass 0 and not just to reach it.
    ends_past = b < 0.0 if own.is_strict else b <= 0.0
    closes = ends_past | (u < call("exp", -2.0 * a * b / variance)) & (variance > 0.0)
    near = structure.is_armed(e) & (a * b <= bridge.reach(variance))
    yield event(near, [event(closes, action, "together")], "together")


def _noises_by_event(structure: Structure) -> dict[int, dict[int, Expression]]:
    events = enumerate(structure.equation.events)
    return {e: _gap_noises(structure, own.gap) for e, own in events if own.condition}


def if_any_closes(structure: Structure, action: Sequence[Statement]) -> Iterator[Statement]:
    """Take an action if `search_for_crossings` would find one, which takes the same draws."""
    for e, noises in _noises_by_event(structure).items():
        yield from _when_it_closes(structure, e, noises, action)


def _to_the_crossing(
    noises: Mapping[int, Mapping[int, Expression]], motions: range
) -> Iterator[Statement]:
    """Cut the substep at the first crossing, with increments that just close that gap."""
    yield assign(_FIRST, greater(_FIRST, SLACK / SUBSTEP_SIZE))
    yield assign(_FIRST, where((1.0 - _FIRST) * SUBSTEP_SIZE > SLACK, _FIRST, 1.0))

    def chosen(by_event: Mapping[int, Expression]) -> Expression:
        return total(where(equals(CROSSED, e + 1), own, 0.0) for e, own in by_event.items())

    direction = {
        z: chosen({e: _noise(e, z) for e, own in noises.items() if z in own})
        for z in sorted({z for own in noises.values() for z in own})
    }
    taken = total(own * PARTS(z) for z, own in direction.items())
    before, after = (chosen({e: family(e) for e in noises}) for family in (_BEFORE, _AFTER))
    yield assign(_MISS, -before - _FIRST * (after - before - taken))
    yield from cut_short(_FIRST, motions, names.CROSSING_NODE)
    yield assign(SOON, where(_FIRST < 1.0, NOW + SUBSTEP_SIZE, SOON))
    yield assign(_NORM, total(own * own for own in direction.values()))
    yield assign(_MISS, where(_NORM > 0.0, (_MISS - taken) / _NORM, 0.0))
    yield from (assign(PARTS(z), PARTS(z) + _MISS * own) for z, own in direction.items())


def search_for_crossings(structure: Structure, motions: range) -> Iterator[Statement]:
    """End the segment early if a condition comes to hold before `SOON`, and say so in `CROSSED`."""
    if not (noises := _noises_by_event(structure)):
        return
    yield assign(_FIRST, 2.0)
    for e, own in noises.items():
        first = assign(CROSSED, where(_SHARE < _FIRST, e + 1, CROSSED))
        found = [*_time_of_passage(e), first, assign(_FIRST, lesser(_FIRST, _SHARE))]
        yield from _when_it_closes(structure, e, own, found)
    yield event(CROSSED > 0.0, list(_to_the_crossing(noises, motions)), "together")


def snapped(structure: Structure) -> Iterator[Statement]:
    """Put a state exactly on the threshold that it has crossed, which only Euler's step is on."""
    equation = structure.equation
    for e, own in enumerate(equation.events):
        if (
            own.condition
            and (met := equation.threshold(own))
            and not equation.is_in_simplex(met.state)
        ):
            x, level = names.NEXT(met.state), substitute(met.level, "t", names.NEXT_TIME)
            is_there = equals(CROSSED, e + 1)
            if has_kink(level):  # it may have jumped past the state, which then stays where it is
                is_there &= equals(level, met.level)
            yield assign(x, where(is_there, level + 0.0 * x, x))
