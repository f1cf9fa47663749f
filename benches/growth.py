"""What a replay costs for each token, against a vault a tenth the size."""

from contextlib import ExitStack
from statistics import fmean, median

import data
from vault import Nats, Node

COSTS = ["time until ready", "CPU until ready", "CPU with the merges that follow"]


def costs(node: Node, count: int) -> list[float]:
    """In microseconds for each token."""
    seconds = [node.replay(), node.cpu_seconds()]
    node.settle()
    return [it / count * 1e6 for it in [*seconds, node.cpu_seconds()]]


def compare(large: Node, count: int, rounds: int) -> list[str]:
    """Each large replay is held against the mean of the small ones before and after it."""
    folder = large.folder.parent
    with ExitStack() as cleanup:
        nats = Nats(folder / "tenth-nats")
        cleanup.callback(nats.stop)
        small = Node(folder / "tenth", nats)
        cleanup.callback(small.stop)
        small.start()
        data.write_files(count // 10, folder / "tenth-events", None)
        small.publish_all(folder / "tenth-events")
        smalls, larges, peak = [costs(small, count // 10)], list[list[float]](), 0
        for _ in range(rounds):
            larges.append(costs(large, count))
            peak = max(peak, large.peak_bytes())
            smalls.append(costs(small, count // 10))
    large.warm()
    facts = [f"Peak memory in those replays and their merges: {peak >> 20} MiB"]
    for at, name in enumerate(COSTS):
        ours, tenths = [it[at] for it in larges], [it[at] for it in smalls]
        ratios = sorted(cost / fmean(tenths[n : n + 2]) for n, cost in enumerate(ours))
        facts.append(
            f"A replay's {name}: {median(ours):.1f} µs a token, against {median(tenths):.1f} "
            f"at a tenth; {median(ratios):.2f}x, from {ratios[0]:.2f} to {ratios[-1]:.2f}"
        )
    return facts
