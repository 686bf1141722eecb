"""A value that a cache knows by a key of its content, since it cannot be hashed itself."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Keyed(Generic[T]):
    """Two of these are equal if their keys are. The key must hold all that a result depends on."""

    key: Hashable
    value: T = field(compare=False)
