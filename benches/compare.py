#!/usr/bin/env python3
"""Loads the same tokens into the vault and into PostgreSQL, and prints ratios from one run.

Needs Debian's postgresql-15 and wrk, and nats-server on PATH or from an earlier `cargo test`.
"""

import argparse
import os
import random
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median

import ageing
import bulk
import changes
import data
import growth
import leaving
import logins
import proxy
import relative
from people import People
from postgres import BY_ID, INSERT, Postgres
from report import HEADER, SEARCH_CLIENTS, Sample, alternate, row
from vault import ADMIN_KEY, ROOT, Load, Nats, Node, disk_bytes, free_port

PARTS = "postgres leaving pressure writers followers updates audit people ageing bulk"
# So many of the first searches have 20 hits or fewer.
SELECTIVE = 4
WARM_UP_SECONDS = 3
SEARCH = "/vault/v1/search"


class Benchmark:
    def __init__(self, folder: Path, count: int, rounds: int, cleanup: ExitStack) -> None:
        self.folder, self.count, self.rounds, self.cleanup = folder, count, rounds, cleanup
        self.searches, self.facts = data.searches(count), list[str]()
        self.nats = Nats(folder / "nats")
        cleanup.callback(self.nats.stop)
        self.node = self.new_node("node")
        self.key = self.node.masked_key()

    def new_node(self, name: str) -> Node:
        node = Node(self.folder / name, self.nats)
        self.cleanup.callback(node.stop)
        node.start()
        return node

    def searcher(self, search: data.Search) -> Callable[[int, int], Load]:
        queries = (search.lucene(random.randrange(search.choices)) for _ in range(100_000))
        return self.node.loader(SEARCH, self.key, [{"query": query} for query in queries])

    def creator(self, node: Node) -> Callable[[int, int], Load]:
        token = {"type": "social_security_number", "data": "123-45-6789", "tags": ["eu"]}
        bodies: list[object] = [
            {"type": "token.created", "token": {**token, "metadata": {"user_id": str(n)}}}
            for n in range(50_000)
        ]
        return node.loader("/vault/v1/events", self.key, bodies)

    def load(self, with_postgres: bool, rounds: int) -> Postgres | None:
        events, rows = self.folder / "events", self.folder / "rows"
        data.write_files(self.count, events, rows if with_postgres else None)
        postgres = Postgres(self.folder / "postgres", free_port()) if with_postgres else None
        if postgres:
            postgres.start()
            self.cleanup.callback(postgres.stop)
        loads, replays, theirs, peaks = list[Sample](), list[Sample](), list[float](), [0, 0]
        for number in range(rounds):
            if number:
                self.new_vault(f"load-{number}")
                self.key = self.node.masked_key()
            os.sync()
            loads.append(self.node.measure(self.count, lambda: self.node.publish_all(events)))
            self.node.settle()
            peaks[0] = max(peaks[0], self.node.peak_bytes())
            theirs += [self.count / postgres.load(rows)] if postgres else []
            seconds = self.node.replay()
            replays.append(Sample(self.count / seconds, self.node.cpu_seconds() / self.count * 1e6))
            self.node.settle()
            peaks[1] = max(peaks[1], self.node.peak_bytes())
        row("Bulk load until searchable", loads, theirs)
        row("Replay into an empty index, against that load", replays, theirs)
        starts = list[float]()
        for _ in range(3):
            self.node.stop()
            starts.append(self.node.start())
        log, index = disk_bytes(self.nats.folder), disk_bytes(self.node.folder)
        self.facts += [
            f"Peak memory: {peaks[0] >> 20} MiB in the load, {peaks[1] >> 20} MiB in the replay",
            f"Bytes of disk per token: log {log // self.count}, index {index // self.count}",
            f"Ready after a restart: {', '.join(f'{it:.1f} s' for it in starts)}",
        ]
        self.node.settle()
        self.node.warm()
        if postgres:
            postgres.warm("tokens")
        return postgres

    def compare_searches(self, postgres: Postgres | None) -> None:
        for search in self.searches:
            theirs, note = None, ""
            if postgres:
                totals = [self.same_answer(postgres, search) for _ in range(3)]
                plan, statement = postgres.best_for(search)
                theirs = partial(postgres.rate, statement, search.choices, SEARCH_CLIENTS, 1)
                note = f"{sum(totals) // 3:,} hits; {plan}"
            ours = partial(self.searcher(search), SEARCH_CLIENTS)
            # PostgreSQL is prewarmed, so we warm up too.
            ours(WARM_UP_SECONDS)
            alternate(search.name, self.rounds, partial(ours, 1), theirs, note)
        ids: list[object] = [f"t{random.randrange(self.count)}" for _ in range(100_000)]
        theirs = partial(postgres.rate, BY_ID, self.count, SEARCH_CLIENTS, 1) if postgres else None
        for name, key in [("masked", self.key), ("in plain", ADMIN_KEY)]:
            ours = partial(self.node.loader("/vault/v1/tokens/", key, ids), SEARCH_CLIENTS, 1)
            alternate(f"One token by id, {name}", self.rounds, ours, theirs)
        pages = [
            self.node.load("/tokens/search", self.key, [{"page": page}], 1, 1).median_micros
            for page in (1, min(5_000, self.count // 20))
        ]
        alternate(
            "An empty reply", 3, partial(self.node.loader("/healthz", "", []), SEARCH_CLIENTS, 1)
        )
        latencies = (
            f"{search.name} {self.searcher(search)(1, 1).median_micros:.0f} µs"
            for search in self.searches[:SELECTIVE]
        )
        owners = self.searches[2]
        bodies: list[object] = [{"query": owners.lucene(n)} for n in range(owners.choices // 10)]
        self.facts += [
            logins.cost(self.node, SEARCH, bodies, self.rounds),
            *relative.costs(self.node, self.rounds),
            f"Median latency for one client: {', '.join(latencies)}",
            f"Page 5,000 against page 1: {pages[1] / pages[0]:.2f}x",
            f"Peak memory while searching: {self.node.peak_bytes() >> 20} MiB",
        ]

    def same_answer(self, postgres: Postgres, search: data.Search) -> int:
        n = random.randrange(search.choices)
        page = self.node.call(SEARCH, {"query": search.lucene(n)})
        if (page["total"], [token["id"] for token in page["tokens"]]) != postgres.answer(search, n):
            raise RuntimeError(f"the two systems disagree on {search.lucene(n)}")
        return int(page["total"])

    def compare_creates(self, postgres: Postgres | None) -> None:
        create = self.creator(self.node)
        for clients in [32, 1]:
            theirs = partial(postgres.rate, INSERT, self.count, clients, 1) if postgres else None
            name = f"Durable single creates, {clients} at once"
            alternate(name, self.rounds, partial(create, clients, 1), theirs)

    def pressure(self) -> None:
        def is_rebuilding() -> bool:
            return bool(self.node.call("/vault/v1/status")["rebuilding"])

        def during(is_running: Callable[[], bool]) -> list[Load]:
            """Only the seconds that the work outlasted."""
            loads = list[Load]()
            while (load := search()) and is_running():
                loads.append(load)
            if not loads:
                raise RuntimeError("the work ended before a measurement; raise --tokens")
            return loads

        data.write_files(self.count // 4, self.folder / "more", None, "more")
        self.node.settle()
        search = partial(self.searcher(self.searches[0]), 1, 1)
        phases = {"idle": [search() for _ in range(self.rounds)]}
        self.node.call("/vault/v1/rebuild", {})
        began = time.monotonic()
        phases["in a rebuild"] = during(is_rebuilding)
        self.facts.append(f"An online rebuild: {time.monotonic() - began:.0f} s")
        self.facts.append(relative.idle_rebuild(self.node))
        self.node.settle()
        phases["idle"] += [search() for _ in range(self.rounds)]
        publisher = self.node.publish(self.folder / "more")
        phases["in a bulk load"] = during(lambda: publisher.poll() is None)
        medians = {
            name: (
                median(it.p99_micros for it in loads),
                median(it.steady_p99_micros for it in loads),
            )
            for name, loads in phases.items()
        }
        idle, steady_idle = medians["idle"]
        self.facts += [
            f"Search p99 {name}: {p99:.0f} µs, {p99 / idle:.1f}x idle; "
            f"for steady arrivals {steady:.0f} µs, {steady / steady_idle:.1f}x"
            for name, (p99, steady) in medians.items()
        ]

    def writers(self) -> None:
        second = self.new_node("second")
        creators = [self.creator(node) for node in (self.node, second)]
        ratios, shares = list[float](), list[float]()
        for _ in range(self.rounds):
            alone = creators[0](32, 1).rate
            with ThreadPoolExecutor() as pool:
                rates = list(pool.map(lambda create: create(16, 1).rate, creators))
            ratios.append(sum(rates) / alone)
            shares.append(min(rates) / sum(rates))
        delays = [changes.delay_p99_millis(self.node, node) for node in (self.node, second)]
        second.stop()
        self.facts.append(
            f"A waiting reader's p99 from the write's start: {delays[0]:.1f} ms, "
            f"on another node {delays[1]:.1f} ms"
        )
        self.facts.append(
            f"Two writing nodes: {median(ratios):.2f} of one node's rate, from {min(ratios):.2f} "
            f"to {max(ratios):.2f}, the slower with {median(shares):.0%} of it"
        )

    def followers(self) -> None:
        self.node.settle()
        create = self.creator(self.node)
        self.facts.append(changes.cost(self.node, lambda: create(32, 1).rate))

    def updates(self) -> None:
        def measure() -> tuple[list[float], int]:
            self.node.settle()
            searchers = map(self.searcher, self.searches)
            rates = [max(it(SEARCH_CLIENTS, 1).rate for _ in range(2)) for it in searchers]
            return rates, disk_bytes(self.node.folder)

        before, size = measure()
        with (self.folder / "updates").open("w") as file:
            for n in range(5 * self.count):
                event = {"type": "token.updated", "token_id": f"t{n % self.count}"}
                patch = {"metadata": {"round": str(n // self.count)}}
                print(data.compact({**event, "token": patch}), file=file)
        self.node.publish_all(self.folder / "updates")
        after, grown = measure()
        rates = zip(self.searches, before, after, strict=True)
        slower = ", ".join(f"{search.name} {old / new:.2f}x" for search, old, new in rates)
        self.facts += [
            f"Index size after five updates of every token: {grown / size:.2f}x",
            f"Time of a search after them: {slower}",
        ]

    def audit(self) -> None:
        node = self.new_vault("audit")
        self.facts.append(leaving.audit(node, node.masked_key()))

    def people(self, postgres: Postgres | None) -> None:
        self.facts += People(self.new_vault("people"), postgres, self.count, self.rounds).compare()

    def new_vault(self, name: str) -> Node:
        self.node.stop()
        self.nats.stop()
        for folder in (self.node.folder, self.nats.folder):
            shutil.rmtree(folder)
        self.nats = Nats(self.folder / f"{name}-nats")
        self.cleanup.callback(self.nats.stop)
        self.node = self.new_node(name)
        return self.node


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tokens", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=5, help="of one second, for each row")
    parser.add_argument("--loads", type=int, default=5, help="rounds of loading and replaying")
    parser.add_argument(
        "--growth", type=int, default=0, help="rounds of replaying beside a tenth of the tokens"
    )
    parser.add_argument("--skip", nargs="*", choices=PARTS.split(), default=[])
    args = parser.parse_args()
    if args.tokens < 10_000:
        parser.error("--tokens must be 10,000 or more")
    subprocess.run(["cargo", "build", "--release", "--locked"], cwd=ROOT, check=True)
    # /tmp can be memory, where a sync costs nothing.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder, ExitStack() as cleanup:
        Path(folder).chmod(0o755)
        benchmark = Benchmark(Path(folder), args.tokens, args.rounds, cleanup)
        cleanup.callback(lambda: print("", *(f"- {fact}" for fact in benchmark.facts), sep="\n"))
        print(f"| At {args.tokens:,} tokens | {HEADER}")
        postgres = benchmark.load("postgres" not in args.skip, args.loads)
        if args.growth:
            benchmark.facts += growth.compare(benchmark.node, args.tokens, args.growth)
        benchmark.compare_searches(postgres)
        if "leaving" not in args.skip:
            changes.read_all(benchmark.node, args.tokens)
            leaving.export(benchmark.node, args.tokens)
            benchmark.facts.append(proxy.added(benchmark.node))
        benchmark.compare_creates(postgres)
        for part in [
            benchmark.pressure,
            benchmark.writers,
            benchmark.followers,
            benchmark.updates,
            benchmark.audit,
        ]:
            if part.__name__ not in args.skip:
                part()
        if "people" not in args.skip:
            benchmark.people(postgres)
        if "ageing" not in args.skip:
            benchmark.node.stop()
            for count in [args.tokens // 100, args.tokens // 10]:
                benchmark.facts += ageing.compare(Path(folder), count, args.rounds)
            benchmark.facts.append(ageing.compact_loaded(Path(folder), args.tokens))
        if "bulk" not in args.skip:
            benchmark.node.stop()
            benchmark.facts += bulk.rates(Path(folder), args.tokens // 5)


if __name__ == "__main__":
    main()
