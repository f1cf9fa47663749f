"""Work that is measured against a masked search of 20 hits on the same node."""

import time
from collections.abc import Callable
from statistics import median
from urllib.parse import quote

from report import SEARCH_CLIENTS
from vault import Load, Node

SEARCH = "/vault/v1/search"
EXPIRY = "/vault/v1/stats/expiry"
MASKS = {
    "card": {"number": "{{ data.number | last4 }}", "year": "{{ data.expiration_year }}"},
    "social_security_number": "***-**-{{ data | last4 }}",
    "bank": "{{ data.account_number | reveal_last: 2 }}",
    "token": "{{ data | split: '@' | last }}",
}


def costs(node: Node, rounds: int) -> list[str]:
    node.call("/vault/v1/views/team", {"masks": MASKS}, "PUT")

    def key(name: str, view: str | None) -> str:
        rule = {"priority": 1, "container": "/", "transform": "mask", "view": view}
        rules = [{**rule, "permissions": ["token:search"]}]
        fields = {"name": name, "type": "private", "rules": rules}
        return str(node.call("/applications", fields)["key"])

    masked, viewed = key("masked", None), key("viewed", "team")
    few = [f"last4:{n:04} AND type:card" for n in range(10_000)]
    small: list[object] = [{"query": query} for query in few]
    many = [f"container:/customer-{n}/pii/" for n in range(50)]
    large: list[object] = [{"query": query, "limit": 1000} for query in many]

    def cpu(path: str, key: str, bodies: list[object]) -> Callable[[], Load]:
        return lambda: node.loader(path, key, bodies)(SEARCH_CLIENTS, 1)

    search = cpu(SEARCH, masked, small)
    pairs = {
        "A page of 20 under a view, against a masked one": (cpu(SEARCH, viewed, small), search),
        "A page of 1,000 under a view, against a masked one": (
            cpu(SEARCH, viewed, large),
            cpu(SEARCH, masked, large),
        ),
        "Expiry of all cards, against a search": (cpu(EXPIRY, masked, ["?of=card"]), search),
        "Expiry of a search's hits, against that search": (
            cpu(EXPIRY, masked, [f"?of=card&query={quote(query)}" for query in few]),
            search,
        ),
    }
    facts = []
    for name, (work, base) in pairs.items():
        work(), base()
        ratios = sorted(work().cpu_micros / base().cpu_micros for _ in range(rounds))
        facts.append(f"{name}: {median(ratios):.2f}x the CPU ({ratios[0]:.2f} to {ratios[-1]:.2f})")
    return facts


def idle_rebuild(node: Node) -> str:
    began = time.monotonic()
    node.call("/vault/v1/rebuild", {})
    while node.call("/vault/v1/status")["rebuilding"]:
        time.sleep(0.05)
    return f"An online rebuild with no searches: {time.monotonic() - began:.1f} s"
