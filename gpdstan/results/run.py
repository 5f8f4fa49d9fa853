"""The record of how a fit was made."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Run:
    """How a fit was made."""

    method: str
    engine: str
    engine_version: str
    seed: int
    seconds: float
    options: dict[str, Any]
    version: str
