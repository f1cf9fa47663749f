"""Names, sorting and counts, on tokens of their own: a fifth are cards, and all have a name."""

import random
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from data import PLANS, Json, card_number, compact
from postgres import Postgres
from report import SEARCH_CLIENTS, alternate
from vault import Load, Node

SYLLABLES = [first + second for first in "bdfghklmnprstvz" for second in "aeiou"]
BRANDS = {"4": "visa", "51": "mastercard", "6011": "discover", "3528": "jcb"}
TABLE = """create table people (
    ordinal bigint, id text collate "C", type text collate "C", data jsonb, first text collate "C",
    last text collate "C", plan text collate "C", brand text collate "C", card_expiry int,
    born date)"""
# A name has two columns here, so that a prefix can use B-trees as well as GIN.
INDEXES = """
    create unique index on people (ordinal);
    create index on people (first) include (ordinal);
    create index on people (last) include (ordinal);
    create index on people (type, card_expiry, ordinal desc);
    create index on people (type);
    create index on people (born) include (ordinal);
    create extension if not exists pg_trgm;
    create index on people using gin (first gin_trgm_ops);
    create index on people using gin (last gin_trgm_ops);
    create index on people (plan, brand);
    alter table people add words tsvector
        generated always as (to_tsvector('simple', first || ' ' || last)) stored;
    create index on people using gin (words)"""
PAGE = "order by ordinal desc limit 20"
PREFIX_PLANS = {
    "B-trees, ordinals first": "with hits as materialized ("
    "select ordinal from people where first >= {start} and first < {start} || '~' union "
    "select ordinal from people where last >= {start} and last < {start} || '~') "
    "select (select count(*) from hits), people.* from people join "
    f"(select ordinal from hits {PAGE}) page using (ordinal) order by ordinal desc",
    "GIN": "with hits as materialized "
    "(select * from people where words @@ to_tsquery('simple', {start} || ':*')) "
    f"select (select count(*) from hits), * from hits {PAGE}",
}
# A wrong last letter leaves a similarity of 7 in 11, and a lower threshold is slower.
TYPO_THRESHOLD = "alter database postgres set pg_trgm.similarity_threshold = 0.6"
TYPO = (
    "with hits as materialized (select * from people where first % {word} or last % {word}) "
    f"select (select count(*) from hits), * from hits {PAGE}"
)
IN_YEAR = "born between make_date(:n::int + 1940, 1, 1) and make_date(:n::int + 1940, 12, 31)"
BORN_PLANS = {
    "count, then page": f"select (select count(*) from people where {IN_YEAR}), * from people "
    f"where {IN_YEAR} {PAGE}",
    "ordinals first": f"with hits as materialized (select ordinal from people where {IN_YEAR}) "
    "select (select count(*) from hits), people.* from people join "
    f"(select ordinal from hits {PAGE}) page using (ordinal) order by ordinal desc",
}
YEARS = 65
SORTED = """select (select count(*) from people where type = 'card'), * from people
    where type = 'card' order by card_expiry, ordinal desc limit 20"""
COUNTED = f"""select brand, count(*) from people
    where plan = (array{PLANS})[:n::int + 1] group by brand"""


def word(number: int, syllables: int) -> str:
    size = len(SYLLABLES)
    return "".join(SYLLABLES[number // size**at % size] for at in range(syllables))


def word_in_sql(syllables: int) -> str:
    size = len(SYLLABLES)
    parts = (f"(array{SYLLABLES})[:n::int / {size**at} % {size} + 1]" for at in range(syllables))
    return f"({' || '.join(parts)})"


def with_prefix(prefix: str, serial: int) -> str:
    body = prefix + str(card_number(serial))[len(prefix) : -1]
    doubled = (int(d) * (2 - at % 2) for at, d in enumerate(reversed(body)))
    return body + str(-sum(d // 10 + d % 10 for d in doubled) % 10)


def tokens(count: int) -> Iterator[tuple[Json, list[object]]]:
    """Each token's fields, and its columns after the id."""
    rng = random.Random("people")
    for n in range(count):
        first, last = (word(rng.randrange(len(SYLLABLES) ** 4), 4) for _ in range(2))
        name, plan = f"{first.title()} {last.title()}", rng.choice(PLANS)
        kind, card = "token", list[object]([r"\N", r"\N"])
        data: Json = {"name": name, "email": f"user{n}@example.com"}
        if n % 5 == 0:
            prefix, year, month = rng.choice([*BRANDS]), rng.randint(2026, 2033), rng.randint(1, 12)
            kind, card = "card", [BRANDS[prefix], year * 12 + month - 1]
            data = {"number": with_prefix(prefix, n), "cardholder_name": name}
            data |= {"expiration_month": month, "expiration_year": year}
        born = str(date(1940, 1, 1) + timedelta(rng.randrange(365 * YEARS)))
        token = {"type": kind, "data": data, "metadata": {"plan": plan, "born": born}}
        yield token, [kind, compact(data), first, last, plan, *card, born]


class People:
    """Wants a vault of its own, so that the replay beside the backfill is of the same tokens."""

    def __init__(self, node: Node, postgres: Postgres | None, count: int, rounds: int) -> None:
        self.node, self.postgres, self.count, self.rounds = node, postgres, count, rounds
        self.key = node.masked_key()

    def compare(self) -> list[str]:
        self.load(self.node.folder.with_suffix(".events"), self.node.folder.with_suffix(".rows"))
        facts = self.backfill()
        names = "{{ data.name }}{{ data.cardholder_name }}"
        self.define("name", {"expression": names, "match": "prefix"})
        self.node.settle()
        self.node.warm()
        self.prefix("A rare name prefix", 3, "")
        self.prefix("A common name prefix", 1, "k")
        facts.append(self.sort())
        self.count_brands()
        self.define("near", {"expression": names, "match": "fuzzy"})
        self.define("born", {"expression": "{{ metadata.born }}", "match": "range"})
        self.node.settle()
        self.node.warm()
        self.typo()
        self.year_of_birth()
        return facts

    def load(self, events: Path, rows: Path) -> None:
        with events.open("w") as ndjson, rows.open("w") as table:
            for n, (token, columns) in enumerate(tokens(self.count)):
                event = {"id": f"p{n}", "type": "token.created", "token_id": f"p{n}"}
                print(compact({**event, "token": token}), file=ndjson)
                print(n, f"p{n}", *columns, sep="\t", file=table)
        self.node.publish_all(events)
        if self.postgres:
            for statement in [TABLE, f"\\copy people from '{rows}'", INDEXES]:
                self.postgres.sql(statement)
            self.postgres.warm("people")

    def define(self, name: str, fields: Json) -> float:
        started, path = time.monotonic(), f"/vault/v1/indexes/{name}"
        self.node.call(path, fields, "PUT")
        while self.node.call(path)["status"] != "ready":
            time.sleep(0.1)
        return time.monotonic() - started

    def backfill(self) -> list[str]:
        def search() -> Load:
            ids = (f"id:p{random.randrange(self.count)}" for _ in range(50_000))
            bodies: list[object] = [{"query": query} for query in ids]
            return self.node.load("/vault/v1/search", self.key, bodies, 1, 1)

        fields = {"expression": "{{ data.email }}{{ data.number }}"}
        self.node.settle()
        replay = self.node.replay()
        self.node.settle()
        backfill = self.define("alone", fields)
        self.node.settle()
        search()
        idle = search()
        with ThreadPoolExecutor() as pool:
            building = pool.submit(self.define, "beside", fields)
            busy = search()
            if building.done():
                raise RuntimeError("the backfill ended before the measurement; raise --tokens")
        return [
            f"Backfill of an exact index: {backfill:.1f} s, beside {replay:.1f} s for a replay",
            f"Search p99 in a backfill: {busy.p99_micros:.0f} µs, "
            f"{busy.p99_micros / idle.p99_micros:.1f}x idle; for steady arrivals "
            f"{busy.steady_p99_micros / idle.steady_p99_micros:.1f}x",
        ]

    def prefix(self, name: str, syllables: int, more: str) -> None:
        choices = len(SYLLABLES) ** syllables

        def request(n: int) -> Json:
            return {"query": f"data.name:{word(n, syllables)}{more}*"}

        start = f"({word_in_sql(syllables)} || '{more}')"
        plans = {label: plan.format(start=start) for label, plan in PREFIX_PLANS.items()}
        statement, note = "", ""
        if self.postgres:
            n = random.randrange(choices)
            total = self.check_page(request(n), plans["GIN"].replace(":n", str(n)))
            plan, statement = self.postgres.best_of(plans, choices)
            note = f"{total:,} hits; {plan}"
        bodies: list[object] = [request(random.randrange(choices)) for _ in range(100_000)]
        self.row(name, "/vault/v1/search", bodies, statement, choices, note)

    def typo(self) -> None:
        """The two systems mean different things by "near", so their hits are not compared."""
        choices = len(SYLLABLES) ** 4
        typos = (word(random.randrange(choices), 4)[:-1] + "y" for _ in range(100_000))
        bodies: list[object] = [{"query": f"data.near:{typo}~"} for typo in typos]
        if self.postgres:
            self.postgres.sql(TYPO_THRESHOLD)
        statement = TYPO.format(word=f"(left({word_in_sql(4)}, 7) || 'y')")
        self.row("A name with one typo", "/vault/v1/search", bodies, statement, choices, "")

    def year_of_birth(self) -> None:
        years = [
            {"query": f"data.born:[{it}-01-01 TO {it}-12-31]"} for it in range(1940, 1940 + YEARS)
        ]
        total = self.check_page({**years[0]}, BORN_PLANS["ordinals first"].replace(":n", "0"))
        plan, statement = self.postgres.best_of(BORN_PLANS, YEARS) if self.postgres else ("", "")
        note = f"{total:,} hits; {plan}"
        self.row("A year of birth dates", "/vault/v1/search", [*years], statement, YEARS, note)

    def sort(self) -> str:
        first: Json = {"query": "type:card", "sort": "card_expiry"}
        note = f"{self.check_page(first, SORTED):,} hits"
        self.row("Cards sorted by expiry", "/vault/v1/search", [first], SORTED, 1, note)
        deep = first
        for _ in range(min(999, self.count // 200)):
            deep = {**first, "cursor": self.node.call("/vault/v1/search", deep)["next"]}
        one, later = (
            self.node.load("/vault/v1/search", self.key, [body], 1, 2).median_micros
            for body in (first, deep)
        )
        return f"Sorted page 1,000 against page 1: {later / one:.2f}x"

    def count_brands(self) -> None:
        path = f"/vault/v1/stats/count?by=brand&query=metadata.plan:{PLANS[0]}"
        if self.postgres:
            lines = self.postgres.sql(COUNTED.replace(":n", "0")).split()
            pairs = (line.split("|") for line in lines)
            if self.node.call(path)["counts"] != {brand: int(n) for brand, n in pairs if brand}:
                raise RuntimeError("the two systems disagree on the counts")
        self.row("Count by brand under a filter", path, [], COUNTED, 1, "")

    def row(
        self, name: str, path: str, bodies: list[object], statement: str, choices: int, note: str
    ) -> None:
        ours = partial(self.node.loader(path, self.key, bodies), SEARCH_CLIENTS, 1)
        peers = (
            [partial(self.postgres.rate, statement, choices, SEARCH_CLIENTS, 1)]
            if self.postgres
            else []
        )
        ours()
        alternate({name: ours}, self.rounds, peers, note)

    def check_page(self, request: Json, statement: str) -> int:
        page = self.node.call("/vault/v1/search", request)
        ours = (page["total"], [token["id"] for token in page["tokens"]])
        if self.postgres and ours != self.postgres.page(statement):
            raise RuntimeError(f"the two systems disagree on {request}")
        return int(page["total"])
