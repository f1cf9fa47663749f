"""The small lookups through every API that has them, against both kinds of PostgreSQL."""

import random
from collections.abc import Callable
from functools import partial

import sealed
from data import Search, card_number, uuid
from postgres import BY_ID, Postgres
from report import SEARCH_CLIENTS, alternate
from vault import ADMIN_KEY, Request
from works import (
    BT,
    GATEWAY,
    NATIVE,
    WRITE_CLIENTS,
    Site,
    gateway_search,
    get,
    piiano_search,
    piiano_tokens,
    search,
)

REQUESTS = 100_000
Ways = dict[str, Callable[[int], Request]]


def ways_of(site: Site, lookup: Search) -> Ways:
    number = "sourceOfFunds.provided.card.number"
    others: dict[str, Ways] = {
        "Card number": {"gateway": lambda n: gateway_search(number, card_number(n))},
        "Object id": {"Piiano": lambda _: piiano_search(object_ids=[site.owner()])},
        "Tag": {"Piiano": lambda n: piiano_search(tags=[f"lot-{n}"])},
    }
    return {
        "native": lambda n: search(lookup.lucene(n)),
        "Basis Theory": lambda n: search(lookup.lucene(n), BT),
        **others.get(lookup.name, {}),
    }


def compare(site: Site, lookups: list[Search], postgres: Postgres | None, rounds: int) -> None:
    def rows(name: str, ways: Ways, key: str, choices: int, peers: list[str], clients: int) -> None:
        numbers = [random.randrange(choices) for _ in range(REQUESTS)]
        ours = {
            f"{name}, {way}": partial(site.node.sender(key, map(make, numbers)), clients, 1)
            for way, make in ways.items()
        }
        theirs = [partial(postgres.rate, it, choices, clients, 1) for it in peers if postgres]
        # PostgreSQL is prewarmed, so we warm up too.
        for work in ours.values():
            work()
        alternate(ours, rounds, theirs)

    for lookup in lookups:
        peers = [postgres.best_for(lookup)[1], sealed.lookup(lookup)] if postgres else []
        rows(lookup.name, ways_of(site, lookup), site.masked, lookup.choices, peers, SEARCH_CLIENTS)
    by_id: Ways = {
        "native": lambda n: get(f"{NATIVE}/tokens/{uuid('t', n)}"),
        "Basis Theory": lambda n: get(f"/tokens/{uuid('t', n)}"),
    }
    masked: Ways = {
        **by_id,
        "Piiano": lambda n: piiano_search(token_ids=[uuid("t", n)]),
        "gateway": lambda n: get(f"{GATEWAY}/token/{uuid('t', n - n % 5 + 1)}"),
    }
    rows("By id", masked, site.masked, site.count, [BY_ID, sealed.BY_ID], SEARCH_CLIENTS)
    plain: Ways = {**by_id, "Piiano": lambda n: piiano_tokens("GET", uuid("t", n))}
    for clients in [SEARCH_CLIENTS, WRITE_CLIENTS]:
        name = f"In plain, {clients} at once"
        rows(name, plain, ADMIN_KEY, site.count, [BY_ID, sealed.READ], clients)
