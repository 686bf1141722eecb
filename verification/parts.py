"""The parts of the score."""

from verification.events import families as events
from verification.hazards import families as hazards
from verification.problems.generator import Part
from verification.rivals import Rivals
from verification.scalar import families as scalar
from verification.systems import families as systems

SCALAR = Part("scalar", scalar.FAMILIES, count=300, has_solver=True)
SYSTEMS = Part("systems", systems.FAMILIES, count=60, stream="systems/")
HAZARDS = Part(
    "hazards", hazards.FAMILIES, count=78, stream="hazards/", sound=False, has_solver=True
)
EVENTS = Part("events", events.FAMILIES, count=104, stream="events/", sound=False, has_solver=True)
_EVERY = {**SCALAR.families, **SYSTEMS.families, **HAZARDS.families}
RIVALS = Rivals("rivals", _EVERY, count=156, stream="rivals/", sound=False)
PARTS = {part.name: part for part in (SCALAR, SYSTEMS, HAZARDS, EVENTS, RIVALS)}
