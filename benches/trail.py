"""A person's report and a token's audit entries, as the trail grows tenfold around them."""

import random
import time
from collections.abc import Callable
from statistics import median

from report import SEARCH_CLIENTS
from works import NATIVE, Site, search

WATCHED, ACCESSES, SEARCHES, FIRST_SECONDS = 100, 20, 100_000, 6


def reads(site: Site) -> list[str]:
    """For a vault that nobody has searched yet."""
    node, owners = site.node, list(dict.fromkeys(site.owners))
    watched, others = owners[:WATCHED], owners[WATCHED:]
    queries = ({"query": f"object_id:{owner}"} for owner in watched)
    ids = [node.call(f"{NATIVE}/search", it)["tokens"][0]["id"] for it in queries]

    def grow(people: list[str], seconds: int) -> float:
        random.shuffle(people)
        send = node.sender(site.masked, (search(f"object_id:{it}") for it in people))
        return send(SEARCH_CLIENTS, seconds).rate * seconds

    def cost(read: Callable[[str], list[object]], names: list[str]) -> str:
        samples = list[tuple[float, int]]()
        for name in names:
            started, found = time.monotonic(), len(read(name))
            samples.append((time.monotonic() - started, found))
        seconds, entries = (median(it) for it in zip(*samples, strict=True))
        return f"{seconds * 1e3:.1f} ms for {entries:.0f} entries"

    def report(owner: str) -> list[object]:
        page = node.call(f"{NATIVE}/subjects/report", {"object_id": owner})
        return whole(page["accesses"], page["next"])

    def entries(token: str) -> list[object]:
        page = node.call(f"{NATIVE}/audit?token={token}")
        return whole(page["entries"], page["next"])

    def fact(size: float) -> str:
        node.settle()
        costs = f"a person's report {cost(report, watched)}, a token's {cost(entries, ids)}"
        return f"After {size:,.0f} searches: {costs}"

    size = first = grow(watched * ACCESSES + random.choices(others, k=SEARCHES), FIRST_SECONDS)
    facts = [fact(size)]
    while size < 10 * first:
        size += grow(others, FIRST_SECONDS)
    return [*facts, fact(size)]


def whole(entries: list[object], cursor: str | None) -> list[object]:
    if cursor or not entries:
        raise RuntimeError("the entries did not come in one page")
    return entries
