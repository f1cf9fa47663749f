"""What each feature costs through each interface, beside the same in a vault a tenth the size."""

from statistics import median

from report import Sample
from works import Site, Work

HEADER = (
    "\n| Work | Through | Rate | Node's CPU | At a tenth | Growth | Against the first way's CPU |"
    "\n|---|---|--:|--:|--:|--:|--:|"
)


def compare(large: Site, small: Site, works: dict[str, dict[str, Work]], rounds: int) -> None:
    """The interfaces and the sizes take turns, so each ratio is of one round."""
    print(HEADER)
    for feature, ways in works.items():
        # Else a row would pay for the merges and erasures that follow those above it.
        for site in (large, small):
            site.node.settle()
        turns = [
            {way: (work(large), work(small)) for way, work in ways.items()} for _ in range(rounds)
        ]
        firsts = [next(iter(turn.values()))[0] for turn in turns]
        for way in ways:
            larges, smalls = ([turn[way][at] for turn in turns] for at in range(2))
            cells = [
                f"{median(it.rate for it in larges):,.0f}/s",
                *(f"{median(it.cpu_micros for it in each):,.1f} µs" for each in (larges, smalls)),
                *(f"{cpu_ratio(larges, base):.2f}x" for base in (smalls, firsts)),
            ]
            print("|", " | ".join([feature, way, *cells]), "|", flush=True)


def cpu_ratio(samples: list[Sample], bases: list[Sample]) -> float:
    return median(it.cpu_micros / base.cpu_micros for it, base in zip(samples, bases, strict=True))
