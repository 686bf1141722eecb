"""The parts of the score. All are held to the same limits."""

from verification.problems.generator import Part
from verification.scalar import families as scalar
from verification.systems import families as systems

SCALAR = Part("scalar", scalar.FAMILIES, count=300)
SYSTEMS = Part("systems", systems.FAMILIES, count=60, stream="systems/")
PARTS = {part.name: part for part in (SCALAR, SYSTEMS)}
