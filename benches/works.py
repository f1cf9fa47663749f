"""Every feature, through every interface that offers it."""

import csv
import itertools
import random
import subprocess
from collections.abc import Callable, Iterator
from functools import cached_property
from urllib.parse import quote

import broker
import data
from changes import read_to_end, receiver
from data import Json, card_number, uuid
from logins import sign_in
from report import SEARCH_CLIENTS, Sample
from vault import ADMIN_KEY, BINARY, RECEIVER_URL, Node, Request

NATIVE = "/vault/v1"
GATEWAY = "/api/rest/version/100/merchant/bench"
PIIANO = "/api/pvlt/1.0/data/collections"
REASON = "reason=AppFunctionality"
WRITE_CLIENTS = 32
# Of the requests that can be repeated, of those that use up their token, and of NATS messages.
VARIED, USED_UP, MESSAGES = 30_000, 1_000, 20_000
EXPIRY_FIELD = "sourceOfFunds.provided.card.expiry"
MASKS = {
    "card": {"number": "{{ data.number | last4 }}", "year": "{{ data.expiration_year }}"},
    "social_security_number": "***-**-{{ data | last4 }}",
    "bank": "{{ data.account_number | reveal_last: 2 }}",
    "token": "{{ data | split: '@' | last }}",
}


class Site:
    """A node with the generated tokens. Reads keep to their first half, and deletes to the rest."""

    def __init__(self, node: Node, count: int, key: str) -> None:
        self.node, self.count, self.masked, self.admin = node, count, key, ADMIN_KEY
        self.spare = (n for n in range(count // 2, count) if data.TYPES[n % 5] == "card")
        self.serials = itertools.count()

    def token(self) -> str:
        return uuid("t", random.randrange(self.count // 2))

    def card(self) -> str:
        return uuid("t", random.randrange(self.count // 10) * 5 + 1)

    def spare_card(self) -> str:
        return uuid("t", next(self.spare))

    def number(self) -> int:
        return card_number(random.randrange(self.count // 10))

    def user(self) -> int:
        return random.randrange(self.count // 4)

    def lot(self) -> str:
        return f"lot-{random.randrange(self.count // 20)}"

    def owner(self) -> str:
        return random.choice(self.owners)

    def customer(self) -> int:
        return random.randrange(len(self.customers))

    @cached_property
    def owners(self) -> list[str]:
        """Those that have a token, since Piiano and the reports refuse any other."""
        tokens = itertools.islice(data.tokens(self.count), min(self.count // 2, 100_000))
        return [token["object_id"] for _, _, token in tokens]

    @cached_property
    def leavers(self) -> Iterator[str]:
        ids = [f"leaver-{n}" for n in range(5 * USED_UP)]
        self.publish([created(data=f"{it}/{n}", object_id=it) for n in range(4) for it in ids])
        return iter(ids)

    @cached_property
    def customers(self) -> list[str]:
        """Objects in a collection with a schema."""
        email = {"name": "email", "data_type_name": "EMAIL", "is_index": True}
        schema = {"name": "customers", "type": "PERSONS", "properties": [email]}
        self.node.call("/api/pvlt/1.0/ctl/collections", schema)
        path, ids = f"{PIIANO}/customers/bulk/objects?{REASON}", list[str]()
        for first in range(0, self.count // 10, 1_000):
            fields = [{"email": f"c{n}@example.com"} for n in range(first, first + 1_000)]
            ids += [it["id"] for it in self.node.call(path, fields)["results"]]
        return ids

    @cached_property
    def viewed(self) -> str:
        self.node.call(f"{NATIVE}/views/team", {"masks": MASKS}, "PUT")
        fields = {"name": "viewed", "type": "private", "rules": [rule(view="team")]}
        return str(self.node.call("/applications", fields)["key"])

    @cached_property
    def jwt(self) -> str:
        return sign_in(self.node, "bench")

    @cached_property
    def session(self) -> str:
        return str(
            self.node.call(f"{NATIVE}/sessions", {"rules": [rule()], "expires_in": 3_600})[
                "session_key"
            ]
        )

    @cached_property
    def proxy(self) -> str:
        fields = {"name": "works", "destination_url": RECEIVER_URL}
        return f"/proxy?bt-proxy-key={self.node.call('/proxies', fields)['key']}"

    def publish(self, events: list[Json]) -> None:
        for first in range(0, len(events), 1_000):
            self.node.call(f"{NATIVE}/events", events[first : first + 1_000])


Work = Callable[[Site], Sample]
Maker = Callable[[Site], Request]


def sent(make: Maker, key: str = "masked", clients: int = SEARCH_CLIENTS) -> Work:
    senders = dict[Site, Callable[[int, int], Sample]]()

    def work(site: Site) -> Sample:
        if site not in senders:
            requests = [make(site) for _ in range(VARIED)]
            senders[site] = site.node.sender(getattr(site, key), requests)

        return senders[site](clients, 1)

    return work


def written(make: Maker, key: str = "masked") -> Work:
    return sent(make, key, WRITE_CLIENTS)


def used_up(make: Maker, key: str = "masked") -> Work:
    def work(site: Site) -> Sample:
        requests = [make(site) for _ in range(USED_UP)]
        return site.node.sender(getattr(site, key), requests, once=True)(SEARCH_CLIENTS, 1)

    return work


def over_nats(send: Callable[[Node, str, list[object]], Sample]) -> Work:
    return lambda it: send(it.node, it.masked, [created(**ssn(it)) for _ in range(MESSAGES)])


def proxied(site: Site) -> Sample:
    with receiver(niceness=0) as process:
        sample = sent(lambda it: post(it.proxy, {"card": expression(it.card())}), "admin")(site)
        process.communicate()
    return sample


def command(site: Site, count: int, *arguments: str) -> Sample:
    node, quiet = site.node, subprocess.DEVNULL
    return node.measure(
        count,
        lambda: subprocess.check_call(
            [BINARY, *arguments], env=node.environment, stdout=quiet, stderr=quiet
        ),
    )


def exported(site: Site) -> Sample:
    query = "type:bank"
    count = site.node.call(f"{NATIVE}/search", {"query": query})["total"]
    return command(site, count, "export", query)


def imported(site: Site) -> Sample:
    path = site.node.folder.with_suffix(".csv")
    with path.open("w") as file:
        rows = ([f"i{next(site.serials)}", site.number()] for _ in range(MESSAGES))
        csv.writer(file).writerows([["id", "number"], *rows])
    mapping = ["--map", "token_id=id,data.number=number", "--set", "type=card"]
    return command(site, MESSAGES, "import", str(path), *mapping)


def fed(site: Site) -> Sample:
    count = site.count // 10
    return site.node.measure(count, lambda: read_to_end(site.node, count, stops_there=True))


def rule(**more: str) -> Json:
    fields = {"priority": 1, "container": "/", "transform": "mask"}
    return {**fields, "permissions": ["token:search"], **more}


def get(path: str) -> Request:
    return "GET", path, None


def post(path: str, body: object) -> Request:
    return "POST", path, body


def search(query: str, path: str = f"{NATIVE}/search", **more: object) -> Request:
    return post(path, {"query": query, **more})


def event(kind: str, token_id: str, **more: object) -> Request:
    return post(f"{NATIVE}/events", {"type": f"token.{kind}", "token_id": token_id, **more})


def created(**token: object) -> Json:
    return {"type": "token.created", "token": token}


def ssn(site: Site) -> Json:
    token = {"type": "social_security_number", "data": "123-45-6789"}
    return {**token, "metadata": {"clerk": str(site.user())}}


def cloud_event(site: Site) -> Json:
    fields = {"specversion": "1.0", "source": "bench", "id": str(next(site.serials))}
    return {**fields, "type": "token.created", "data": ssn(site)}


def expression(token_id: str) -> str:
    return f"{{{{ {token_id} }}}}"


def change() -> Json:
    return {"metadata": {"round": str(random.randrange(10**6))}}


def piiano(method: str, path: str, body: object = None, query: str = "") -> Request:
    return method, f"{PIIANO}/{path}?{REASON}{query}", body


def piiano_search(**selector: list[str]) -> Request:
    return piiano("POST", "default/query/tokens", selector)


def piiano_tokens(method: str, token_id: str, body: object = None) -> Request:
    return piiano(method, "default/tokens", body, f"&token_ids={token_id}")


def piiano_object(method: str, site: Site, body: object = None, query: str = "") -> Request:
    return piiano(method, f"customers/objects/{site.customers[site.customer()]}", body, query)


def tokenized(site: Site) -> Json:
    person = {"id": site.customers[site.customer()]}
    return {"type": "randomized", "object": person, "props": ["email"]}


def gateway_search(field: str, value: object) -> Request:
    query = quote(data.compact({"EQ": [field, str(value)]}))
    return get(f"{GATEWAY}/tokenSearch?limit=20&query={query}")


def funds(**card: object) -> Json:
    card["expiry"] = {"month": f"{random.randint(1, 12):02}", "year": "39"}
    return {"sourceOfFunds": {"type": "CARD", "provided": {"card": card}}}


def month() -> str:
    return f"{random.randint(1, 12):02}"


def by_tag(site: Site) -> Request:
    return search(f"tag:{site.lot()}")


def page_of_1000(site: Site) -> Request:
    return search(f"container:/customer-{site.user() % 50}/pii/", limit=1000)


def subject(action: str, object_id: str, **more: str) -> Request:
    return post(f"{NATIVE}/subjects/{action}", {"object_id": object_id, **more})


BT, BT2 = "/tokens/search", "/v2/tokens/search"
READS: dict[str, dict[str, Work]] = {
    "Search, 20 hits": {
        "native": sent(by_tag),
        "Basis Theory": sent(lambda it: search(f"tag:{it.lot()}", BT)),
        "Piiano": sent(lambda it: piiano_search(tags=[it.lot()])),
        "a view": sent(by_tag, "viewed"),
        "a JWT": sent(by_tag, "jwt"),
        "a session": sent(by_tag, "session"),
    },
    "Search by object, 5 hits": {
        "native": sent(lambda it: search(f"object_id:{it.owner()}")),
        "Basis Theory": sent(lambda it: search(f"object_id:{it.owner()}", BT)),
        "Piiano": sent(lambda it: piiano_search(object_ids=[it.owner()])),
    },
    "Search by metadata, 4 hits": {
        "native": sent(lambda it: search(f"metadata.user_id:{it.user()}")),
        "Basis Theory": sent(lambda it: search(f"metadata.user_id:{it.user()}", BT)),
        "Basis Theory v2": sent(lambda it: search(f"metadata.user_id:{it.user()}", BT2)),
        "Basis Theory's list": sent(lambda it: get(f"/tokens?metadata.user_id={it.user()}")),
    },
    "Search by card number, 4 hits": {
        "native": sent(lambda it: search(f"data:{it.number()}")),
        "Basis Theory": sent(lambda it: search(f"data:{it.number()}", BT)),
        "gateway": sent(
            lambda it: gateway_search("sourceOfFunds.provided.card.number", it.number())
        ),
    },
    "Search by expiry, 20 cards": {
        "native": sent(lambda _: search(f"card_expiry:2030-{month()} AND type:card")),
        "Basis Theory": sent(lambda _: search(f"card_expiry:2030-{month()} AND type:card", BT)),
        "gateway": sent(lambda _: gateway_search(EXPIRY_FIELD, f"{month()}30")),
    },
    "Search, a page of 1,000": {
        "native": sent(page_of_1000),
        "a view": sent(page_of_1000, "viewed"),
    },
    "Interpret typed text": {
        "native": sent(lambda it: post(f"{NATIVE}/interpret", {"text": str(it.user())})),
    },
    "Read, masked": {
        "native": sent(lambda it: get(f"{NATIVE}/tokens/{it.token()}")),
        "Basis Theory": sent(lambda it: get(f"/tokens/{it.token()}")),
        "Piiano": sent(lambda it: piiano_search(token_ids=[it.token()])),
        "gateway": sent(lambda it: get(f"{GATEWAY}/token/{it.card()}")),
    },
    "Read, in plain": {
        "native": sent(lambda it: get(f"{NATIVE}/tokens/{it.token()}"), "admin"),
        "Basis Theory": sent(lambda it: get(f"/tokens/{it.token()}"), "admin"),
        "detokenize": sent(lambda it: post("/detokenize", {"a": expression(it.token())}), "admin"),
        "Piiano": sent(lambda it: piiano_tokens("GET", it.token()), "admin"),
        "the proxy": proxied,
    },
    "Read 20 ids": {
        "native": sent(
            lambda it: post(f"{NATIVE}/tokens/lookup", {"ids": [it.token() for _ in range(20)]})
        ),
    },
    "History": {
        "native": sent(lambda it: get(f"{NATIVE}/tokens/{it.token()}/history")),
        "as_of": sent(lambda it: get(f"{NATIVE}/tokens/{it.token()}?as_of=2999-01-01")),
    },
    "Expiry of all cards": {"native": sent(lambda _: get(f"{NATIVE}/stats/expiry?of=card"))},
    "Expiry of 20 hits": {
        "native": sent(lambda it: get(f"{NATIVE}/stats/expiry?of=card&query=tag:{it.lot()}")),
    },
    "Count": {
        "native": sent(lambda _: get(f"{NATIVE}/stats/count?by=brand")),
        "Piiano": sent(lambda _: piiano("GET", "default/count/tokens")),
    },
    "A token's audit entries": {
        "native": sent(lambda it: get(f"{NATIVE}/audit?token={it.token()}"), "admin", 1),
        "Basis Theory": sent(
            lambda it: get(f"/logs?entity_type=token&entity_id={it.token()}"), "admin", 1
        ),
    },
    "A person's report": {"native": sent(lambda it: subject("report", it.owner()), "admin", 1)},
    "The feed, for each token": {"native": fed},
    "Export, for each token": {"command": exported},
    "Read an object": {
        "Piiano": sent(lambda it: piiano_object("GET", it, query="&props=email"), "admin"),
    },
    "Search objects": {
        "Piiano": sent(
            lambda it: piiano(
                "POST",
                "customers/query/objects",
                {"match": {"email": f"c{it.customer()}@example.com"}},
                "&props=email",
            ),
            "admin",
        ),
    },
}
WRITES: dict[str, dict[str, Work]] = {
    "Create": {
        "native": written(lambda it: post(f"{NATIVE}/events", created(**ssn(it)))),
        "a CloudEvent": used_up(lambda it: post(f"{NATIVE}/events", cloud_event(it))),
        "Basis Theory": written(lambda it: post("/tokens", ssn(it))),
        "tokenize": written(lambda it: post("/tokenize", {"a": ssn(it)})),
        "Piiano": written(lambda it: piiano("POST", "customers/tokens", [tokenized(it)]), "admin"),
        "gateway": written(lambda it: post(f"{GATEWAY}/token", funds(number=str(it.number())))),
        "a request on NATS": over_nats(broker.requests),
        "the inbox": over_nats(broker.inbox),
        "import": imported,
    },
    "Update": {
        "native": written(lambda it: event("updated", it.token(), token=change())),
        "Basis Theory": written(lambda it: ("PATCH", f"/tokens/{it.token()}", change())),
        "Piiano": written(lambda it: piiano_tokens("PATCH", it.token(), {"tags": [it.lot()]})),
        "gateway": written(lambda it: ("PUT", f"{GATEWAY}/token/{it.card()}", funds()), "masked"),
    },
    "Rotate": {
        "Piiano": used_up(
            lambda it: piiano(
                "POST", "default/rotate/tokens", query=f"&token_ids={it.spare_card()}"
            ),
            "admin",
        ),
    },
    "Archive": {"native": used_up(lambda it: event("archived", it.spare_card()))},
    "Delete": {
        "native": used_up(lambda it: event("deleted", it.spare_card())),
        "Basis Theory": used_up(lambda it: ("DELETE", f"/tokens/{it.spare_card()}", None)),
        "Piiano": used_up(lambda it: piiano_tokens("DELETE", it.spare_card())),
        "gateway": used_up(lambda it: ("DELETE", f"{GATEWAY}/token/{it.spare_card()}", None)),
    },
    "Erase a person": {"native": used_up(lambda it: subject("erase", next(it.leavers)), "admin")},
    "Hold a person": {
        "native": used_up(lambda it: subject("hold", it.owner(), reason="A case"), "admin"),
    },
    "Add an object": {
        "Piiano": written(
            lambda it: piiano("POST", "customers/objects", {"email": f"{it.customer()}@a.example"}),
            "admin",
        ),
    },
    "Update an object": {
        "Piiano": written(
            lambda it: piiano_object("PATCH", it, {"email": f"{it.user()}@b.example"}), "admin"
        ),
    },
    "Start a session": {
        "native": used_up(lambda _: post(f"{NATIVE}/sessions", {"rules": [rule()]}), "admin"),
        "gateway": used_up(lambda _: post(f"{GATEWAY}/session", {})),
    },
}
WORKS = READS | WRITES
