#!/usr/bin/env python3
"""Loads the same tokens into the vault and into PostgreSQL, and prints ratios from one run.

Needs Debian's postgresql-15 and wrk, and nats-server on PATH or from an earlier `cargo test`.
"""

import argparse
import random
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import changes
import data
import leaving
import proxy
from people import People
from postgres import INSERT, Postgres
from report import SEARCH_CLIENTS, row
from vault import ROOT, Load, Nats, Node, disk_bytes, free_port

PARTS = ["postgres", "pressure", "writers", "followers", "updates", "audit", "people"]
# So many of the first searches have 20 hits or fewer.
SELECTIVE = 4


def timed(work: Callable[[], object]) -> float:
    started = time.monotonic()
    work()
    return time.monotonic() - started


class Benchmark:
    def __init__(self, folder: Path, count: int, seconds: int, cleanup: ExitStack) -> None:
        self.folder, self.count, self.seconds, self.cleanup = folder, count, seconds, cleanup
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

    def publish(self, events: Path) -> None:
        if self.node.publish(events).wait():
            raise RuntimeError("publish failed")

    def search(self, search: data.Search, clients: int = SEARCH_CLIENTS) -> Load:
        queries = (search.lucene(random.randrange(search.choices)) for _ in range(100_000))
        bodies: list[object] = [{"query": query} for query in queries]
        # PostgreSQL is prewarmed, so we warm up too, with other parameters than those measured.
        self.node.load("/vault/v1/search", self.key, bodies[::-1], SEARCH_CLIENTS, 1)
        return self.node.load("/vault/v1/search", self.key, bodies, clients, self.seconds)

    def create(self, node: Node, clients: int) -> float:
        token = {"type": "social_security_number", "data": "123-45-6789", "tags": ["eu"]}
        bodies: list[object] = [
            {"type": "token.created", "token": {**token, "metadata": {"user_id": str(n)}}}
            for n in range(100_000)
        ]
        return node.load("/vault/v1/events", self.key, bodies, clients, self.seconds).rate

    def load(self, with_postgres: bool) -> Postgres | None:
        events = self.folder / "events"
        rows = self.folder / "rows" if with_postgres else None
        data.write_files(self.count, events, rows)
        postgres, theirs = None, None
        if rows:
            postgres = Postgres(self.folder / "postgres", free_port())
            postgres.start()
            self.cleanup.callback(postgres.stop)
            theirs = self.count / timed(lambda: postgres.load(rows))
            postgres.warm("tokens")
        ours = self.count / timed(lambda: self.publish(events))
        row("Bulk load until searchable", ours, theirs, 3)
        self.node.settle()
        peaks = [self.node.peak_bytes()]
        replay = self.node.replay()
        cores = self.node.cpu_seconds() / replay
        row("Replay into an empty index", self.count / replay, theirs, 5, f"{cores:.1f} cores busy")
        self.node.settle()
        peaks.append(self.node.peak_bytes())
        self.node.stop()
        log, index = disk_bytes(self.nats.folder), disk_bytes(self.node.folder)
        self.facts += [
            f"Peak memory: {peaks[0] >> 20} MiB in the load, {peaks[1] >> 20} MiB in the replay",
            f"Bytes of disk per token: log {log // self.count}, index {index // self.count}",
            f"Ready after a restart: {self.node.start():.1f} s",
        ]
        return postgres

    def compare_searches(self, postgres: Postgres | None) -> None:
        for search in self.searches:
            theirs, note = None, ""
            if postgres:
                totals = [self.same_answer(postgres, search) for _ in range(3)]
                theirs, plan = postgres.best_rate(search, SEARCH_CLIENTS, self.seconds)
                note = f"{sum(totals) // 3:,} hits; {plan}"
            row(search.name, self.search(search).rate, theirs, search.target, note)
        pages = [
            self.node.load("/tokens/search", self.key, [{"page": page}], 1, 2).median_micros
            for page in (1, min(5_000, self.count // 20))
        ]
        ceiling = self.node.load("/healthz", "", [], SEARCH_CLIENTS, 2).rate
        row("An empty reply", ceiling, None, None)
        latencies = (
            f"{search.name} {self.search(search, 1).median_micros:.0f} µs"
            for search in self.searches[:SELECTIVE]
        )
        self.facts += [
            f"Median latency for one client: {', '.join(latencies)}",
            f"Page 5,000 against page 1: {pages[1] / pages[0]:.2f}x",
            f"Peak memory while searching: {self.node.peak_bytes() >> 20} MiB",
        ]

    def same_answer(self, postgres: Postgres, search: data.Search) -> int:
        n = random.randrange(search.choices)
        page = self.node.call("/vault/v1/search", {"query": search.lucene(n)})
        if (page["total"], [token["id"] for token in page["tokens"]]) != postgres.answer(search, n):
            raise RuntimeError(f"the two systems disagree on {search.lucene(n)}")
        return int(page["total"])

    def compare_creates(self, postgres: Postgres | None) -> None:
        for clients, target in [(32, 1.5), (1, None)]:
            theirs = postgres.rate(INSERT, self.count, clients, self.seconds) if postgres else None
            ours = self.create(self.node, clients)
            row(f"Durable single creates, {clients} at once", ours, theirs, target)

    def pressure(self) -> None:
        data.write_files(self.count // 2, self.folder / "more", None, "more")
        self.node.settle()
        idle = self.search(self.searches[0], 1)
        publisher = self.node.publish(self.folder / "more")
        loading = self.search(self.searches[0], 1)
        if publisher.poll() is not None:
            raise RuntimeError("the load ended before the measurement; lower --seconds")
        publisher.terminate()
        self.node.settle()
        self.node.call("/vault/v1/rebuild", {})
        rebuilding = self.search(self.searches[0], 1)
        if not self.node.call("/vault/v1/status")["rebuilding"]:
            raise RuntimeError("the rebuild ended before the measurement; lower --seconds")
        while self.node.call("/vault/v1/status")["rebuilding"]:
            time.sleep(0.2)
        phases = {"idle": idle, "in a bulk load": loading, "in a rebuild": rebuilding}
        self.facts += [
            f"Search p99 {name}: {load.p99_micros:.0f} µs, "
            f"{load.p99_micros / idle.p99_micros:.1f}x idle; "
            f"for steady arrivals {load.steady_p99_micros:.0f} µs, "
            f"{load.steady_p99_micros / idle.steady_p99_micros:.1f}x"
            for name, load in phases.items()
        ]

    def writers(self) -> None:
        second = self.new_node("second")
        alone = self.create(self.node, 32)
        with ThreadPoolExecutor() as pool:
            rates = list(pool.map(lambda node: self.create(node, 16), [self.node, second]))
        delays = [changes.delay_p99_millis(self.node, node) for node in (self.node, second)]
        second.stop()
        self.facts.append(
            f"A waiting reader's p99 from the write's start: {delays[0]:.1f} ms, "
            f"on another node {delays[1]:.1f} ms"
        )
        self.facts.append(
            f"Two writing nodes: {sum(rates) / alone:.2f} of one node's rate, "
            f"the slower with {min(rates) / sum(rates):.0%} of it"
        )

    def followers(self) -> None:
        self.node.settle()
        self.facts.append(changes.cost(self.node, lambda: self.create(self.node, 32)))

    def updates(self) -> None:
        def measure() -> tuple[list[float], int]:
            self.node.settle()
            rates = [self.search(search).rate for search in self.searches]
            return rates, disk_bytes(self.node.folder)

        before, size = measure()
        with (self.folder / "updates").open("w") as file:
            for n in range(5 * self.count):
                event = {"type": "token.updated", "token_id": f"t{n % self.count}"}
                patch = {"metadata": {"round": str(n // self.count)}}
                print(data.compact({**event, "token": patch}), file=file)
        self.publish(self.folder / "updates")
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
        self.facts += People(self.new_vault("people"), postgres, self.count, self.seconds).compare()

    def new_vault(self, name: str) -> Node:
        self.node.stop()
        self.nats.stop()
        self.nats = Nats(self.folder / f"{name}-nats")
        self.cleanup.callback(self.nats.stop)
        self.node = self.new_node(name)
        return self.node


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tokens", type=int, default=1_000_000)
    parser.add_argument("--seconds", type=int, default=5, help="for each measurement")
    parser.add_argument("--skip", nargs="*", choices=PARTS, default=[])
    args = parser.parse_args()
    if args.tokens < 10_000:
        parser.error("--tokens must be 10,000 or more")
    subprocess.run(["cargo", "build", "--release", "--locked"], cwd=ROOT, check=True)
    # /tmp can be memory, where a sync costs nothing.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder, ExitStack() as cleanup:
        Path(folder).chmod(0o755)
        benchmark = Benchmark(Path(folder), args.tokens, args.seconds, cleanup)
        cleanup.callback(lambda: print("", *(f"- {fact}" for fact in benchmark.facts), sep="\n"))
        print(f"| At {args.tokens:,} tokens | tokenvault | PostgreSQL | Ratio | Aim | Note |")
        print("|---|--:|--:|--:|--:|---|")
        postgres = benchmark.load("postgres" not in args.skip)
        benchmark.compare_searches(postgres)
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


if __name__ == "__main__":
    main()
