"""How the systems take turns, and how a row is printed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median

SEARCH_CLIENTS = 8
HEADER = (
    "tokenvault | Node's CPU | Bare table | Ratio | Rounds | pgcrypto | Ratio | Rounds | Note |"
    f"\n|---|{'--:|' * 8}---|"
)


@dataclass
class Sample:
    rate: float
    cpu_micros: float
    """The node's, for each request or token."""


def alternate(
    ours: Mapping[str, Callable[[], Sample]],
    rounds: int,
    peers: Sequence[Callable[[], float]] = (),
    note: str = "",
) -> None:
    """A machine's speed drifts, so all are measured in turn, and each round has a ratio."""
    samples, rates = {name: list[Sample]() for name in ours}, [list[float]() for _ in peers]
    for _ in range(rounds):
        for name, work in ours.items():
            samples[name].append(work())
        for peer, theirs in zip(peers, rates, strict=True):
            theirs.append(peer())
    for name in ours:
        row(name, samples[name], rates, note)


def row(name: str, ours: list[Sample], peers: list[list[float]], note: str = "") -> None:
    """The peers are the bare table, and then the one with pgcrypto."""
    rate, cpu = median(it.rate for it in ours), median(it.cpu_micros for it in ours)
    cells = [f"{rate:,.0f}/s", f"{cpu:.1f} µs"]
    for theirs in filter(None, peers):
        ratios = sorted(sample.rate / rate for sample, rate in zip(ours, theirs, strict=True))
        spread = f"{ratios[0]:.2f} to {ratios[-1]:.2f}"
        cells += [f"{median(theirs):,.0f}/s", f"{median(ratios):.2f}x", spread]
    print("|", " | ".join([name, *cells, *[""] * (8 - len(cells)), note]), "|", flush=True)
