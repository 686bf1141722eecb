"""A scalar equation, as drift and diffusion."""

from collections.abc import Sequence
from typing import Any


def equation(drift: str, diffusion: str, domain: Sequence[object], **ends: str) -> dict[str, Any]:
    sde = {"drift": drift, "diffusion": diffusion, "domain": list(domain)}
    return sde | ({"boundaries": ends} if ends else {})
