"""What the suite has measured so far."""

import statistics
from dataclasses import dataclass, field

from lab.node import Json


@dataclass
class Measure:
    """One sample for each round. With a peer, each of its samples was taken right beside ours."""

    name: str
    unit: str
    samples: list[float]
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def median(self) -> float:
        return statistics.median(self.samples)

    @property
    def met(self) -> bool | None:
        """A target that is a count must be met in every round; any other, by the median."""
        if self.at_least is not None:
            return (min(self.samples) if self.unit == "calls" else self.median) >= self.at_least
        return None if self.at_most is None else self.median <= self.at_most


def rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def ratio(
    name: str,
    above: list[float],
    below: list[float],
    unit: str,
    at_least: float | None = None,
    at_most: float | None = None,
) -> Measure:
    detail = f"{rounded(statistics.median(above))} / {rounded(statistics.median(below))} {unit}"
    return Measure(name, "x", [a / b for a, b in zip(above, below, strict=True)], at_least, at_most, detail)


@dataclass
class Results:
    short: bool
    measures: list[Measure] = field(default_factory=list)
    curves: dict[str, dict[str, list[Json]]] = field(default_factory=dict)  # by plot, then by router
    sweep: list[Json] = field(default_factory=list)
    recommended: Json = field(default_factory=dict)

    @property
    def rounds(self) -> int:
        return 1 if self.short else 5

    @property
    def noisy_rounds(self) -> int:
        """For a measure whose rounds differ widely, or that looks for a rare loss."""
        return 1 if self.short else 11

    def scaled(self, amount: float) -> int:
        return int(amount / 20 if self.short else amount)

    def add(self, measure: Measure) -> None:
        self.measures.append(measure)
        print(f"    {measure.name}: {rounded(measure.median)} {measure.unit}", flush=True)
