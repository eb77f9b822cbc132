"""The `model.inputs` section of a config."""

from dataclasses import dataclass

from stopping.reading import checks


@dataclass(frozen=True)
class Inputs:
    """What the networks see. The payoff itself is always included.

    Args:
        kind: auto (chosen for the problem), state (the raw state), payoff (nothing else), or ranked
            (the largest prices in order; the smallest for a min basket).
        largest: How many ranked prices. By default 12, or all if there are fewer.
        standardise: Rescale inputs and rewards by a pilot run, so that units do not matter.
    """

    kind: str = "auto"
    largest: int | None = None
    standardise: bool = True

    def __post_init__(self) -> None:
        checks.choice("kind", self.kind, ("auto", "state", "payoff", "ranked"))
        checks.flag("standardise", self.standardise)
        if self.largest is not None:
            checks.count("largest", self.largest)
