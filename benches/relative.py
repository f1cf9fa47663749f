"""Work that is measured against other work on the same node."""

import time
from statistics import median

from vault import Node
from works import READS, WRITES, Site


def spread(ratios: list[float]) -> str:
    return f"{median(ratios):.2f}x ({min(ratios):.2f} to {max(ratios):.2f})"


def costs(site: Site, rounds: int) -> list[str]:
    search, facts = READS["Search, 20 hits"]["native"], list[str]()
    for name in ["Expiry of all cards", "Expiry of 20 hits", "History"]:
        work = READS[name]["native"]
        ratios = [work(site).cpu_micros / search(site).cpu_micros for _ in range(rounds)]
        facts.append(f"{name}, against the CPU of a search of 20 hits: {spread(ratios)}")
    return facts


def inbox(site: Site, rounds: int) -> str:
    ways = WRITES["Create"]
    ratios = [ways["the inbox"](site).rate / ways["native"](site).rate for _ in range(rounds)]
    return f"The inbox, against the rate of HTTP with 32 clients: {spread(ratios)}"


def idle_rebuild(node: Node) -> str:
    began = time.monotonic()
    node.call("/vault/v1/rebuild", {})
    while node.call("/vault/v1/status")["rebuilding"]:
        time.sleep(0.05)
    return f"An online rebuild with no searches: {time.monotonic() - began:.1f} s"
