"""The record of how a fit was made."""

from dataclasses import dataclass

from gpdstan.runtime.records import Record


@dataclass(frozen=True)
class Run:
    """How a fit was made."""

    method: str
    engine: str
    engine_version: str
    seed: int
    seconds: float
    options: Record  # the sampler's settings
    version: str
