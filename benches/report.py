"""How the two systems take turns, and how a row is printed."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

SEARCH_CLIENTS = 8
HEADER = (
    "tokenvault | PostgreSQL | Ratio | Rounds | Node's CPU | Note |\n|---|" + "--:|" * 5 + "---|"
)


@dataclass
class Sample:
    rate: float
    cpu_micros: float
    """The node's, for each request or token."""


def alternate(
    name: str,
    rounds: int,
    ours: Callable[[], Sample],
    theirs: Callable[[], float] | None = None,
    note: str = "",
) -> None:
    """A machine's speed drifts, so the two are measured in turn, and each round has a ratio."""
    samples, rates = list[Sample](), list[float]()
    for _ in range(rounds):
        samples.append(ours())
        rates += [theirs()] if theirs else []
    row(name, samples, rates, note)


def row(name: str, ours: list[Sample], theirs: list[float], note: str = "") -> None:
    against = "| |"
    if theirs:
        ratios = sorted(sample.rate / rate for sample, rate in zip(ours, theirs, strict=True))
        spread = f"{ratios[0]:.2f} to {ratios[-1]:.2f}"
        against = f"{median(theirs):,.0f}/s | {median(ratios):.2f}x | {spread}"
    rate, cpu = median(it.rate for it in ours), median(it.cpu_micros for it in ours)
    print(f"| {name} | {rate:,.0f}/s | {against} | {cpu:.1f} µs | {note} |", flush=True)
