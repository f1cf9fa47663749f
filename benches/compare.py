#!/usr/bin/env python3
"""Loads the same tokens into the vault and into PostgreSQL, and prints ratios from one run.

Needs Debian's postgresql-15, wrk and libsodium23, and nats-server on PATH or from an earlier
`cargo test`. With TOKENVAULT_BIN it measures that binary, and else it builds one.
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
import features
import growth
import leaving
import lookups
import proxy
import relative
import sealed
import trail
from people import People
from postgres import INSERT, PLANS, Postgres
from report import HEADER, SEARCH_CLIENTS, Sample, alternate, row
from vault import ROOT, Load, Nats, Node, disk_bytes, free_port
from works import READS, WRITES, Site

PARTS = "postgres trail leaving features pressure writers followers updates people ageing bulk"
# So many of the first searches have 20 hits or fewer.
SELECTIVE = 5
# It has some 70 rows, each at two sizes.
FEATURE_ROUNDS_MAX = 3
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

    def searcher(self, search: data.Search, path: str = SEARCH) -> Callable[[int, int], Load]:
        queries = (search.lucene(random.randrange(search.choices)) for _ in range(100_000))
        return self.node.loader(path, self.key, [{"query": query} for query in queries])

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
        loads, replays, peaks = list[Sample](), list[Sample](), [0, 0]
        bare, encrypted = list[float](), list[float]()
        for number in range(rounds):
            if number:
                self.new_vault(f"load-{number}")
                self.key = self.node.masked_key()
            os.sync()
            loads.append(self.node.measure(self.count, lambda: self.node.publish_all(events)))
            self.node.settle()
            peaks[0] = max(peaks[0], self.node.peak_bytes())
            if postgres:
                bare.append(self.count / postgres.load_bare(str(rows)))
            seconds = self.node.replay()
            replays.append(Sample(self.count / seconds, self.node.cpu_seconds() / self.count * 1e6))
            self.node.settle()
            peaks[1] = max(peaks[1], self.node.peak_bytes())
            if postgres:
                encrypted.append(self.count / sealed.load(postgres, str(rows)))
        row("Bulk load until searchable", loads, [bare, encrypted])
        row("Replay into an empty index, against that load", replays, [bare, encrypted])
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
            postgres.warm("sealed")
        return postgres

    def compare_searches(self, site: Site, postgres: Postgres | None) -> None:
        for at, search in enumerate(self.searches):
            peers, note = [], ""
            if postgres:
                forms = [PLANS["rows first"].format(where=search.where)]
                forms += [sealed.lookup(search)] if at < SELECTIVE else []
                totals = [self.same_answer(postgres, search, form) for form in forms * 3]
            if at < SELECTIVE:
                continue
            if postgres:
                plan, statement = postgres.best_for(search)
                peers = [partial(postgres.rate, statement, search.choices, SEARCH_CLIENTS, 1)]
                note = f"{sum(totals) // 3:,} hits; {plan}"
            ours = {
                f"{search.name}, {way}": partial(self.searcher(search, path), SEARCH_CLIENTS, 1)
                for way, path in [("native", SEARCH), ("Basis Theory", "/tokens/search")]
            }
            alternate(ours, self.rounds, peers, note)
        lookups.compare(site, self.searches[:SELECTIVE], postgres, self.rounds)
        pages = [
            self.node.load("/tokens/search", self.key, [{"page": page}], 1, 1).median_micros
            for page in (1, min(5_000, self.count // 20))
        ]
        empty = partial(self.node.loader("/healthz", "", []), SEARCH_CLIENTS, 1)
        alternate({"An empty reply": empty}, 3)
        latencies = (
            f"{search.name} {self.searcher(search)(1, 1).median_micros:.0f} µs"
            for search in self.searches[:SELECTIVE]
        )
        self.facts += [
            *relative.costs(site, self.rounds),
            f"Median latency for one client: {', '.join(latencies)}",
            f"Page 5,000 against page 1: {pages[1] / pages[0]:.2f}x",
            f"Peak memory while searching: {self.node.peak_bytes() >> 20} MiB",
        ]

    def same_answer(self, postgres: Postgres, search: data.Search, statement: str) -> int:
        n = random.randrange(search.choices)
        page = self.node.call(SEARCH, {"query": search.lucene(n)})
        if (page["total"], [token["id"] for token in page["tokens"]]) != postgres.answer(
            statement, n
        ):
            raise RuntimeError(f"the two systems disagree on {search.lucene(n)}")
        return int(page["total"])

    def compare_creates(self, site: Site, postgres: Postgres | None) -> None:
        def peers(clients: int) -> list[Callable[[], float]]:
            forms = [INSERT, sealed.INSERT]
            return [partial(postgres.rate, it, self.count, clients, 1) for it in forms if postgres]

        ways = ["native", "Basis Theory", "Piiano", "gateway"]
        ours = {f"Creates, 32 at once, {it}": partial(WRITES["Create"][it], site) for it in ways}
        alternate(ours, self.rounds, peers(32))
        alone = {"Creates, one at a time": partial(self.creator(self.node), 1, 1)}
        alternate(alone, self.rounds, peers(1))
        self.facts.append(relative.inbox(site, self.rounds))

    def features(self) -> None:
        self.new_vault("features").publish_all(self.folder / "events")
        site = Site(self.node, self.count, self.node.masked_key())
        count, events = self.count // 10, self.folder / "tenth-events"
        data.write_files(count, events, None)
        with ExitStack() as cleanup:
            node = ageing.loaded(self.folder / "small", cleanup, Node.publish_all, events)
            small = Site(node, count, node.masked_key())
            site.node.settle()
            site.node.warm()
            features.compare(site, small, READS | WRITES, min(self.rounds, FEATURE_ROUNDS_MAX))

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
                event = {"type": "token.updated", "token_id": data.uuid("t", n % self.count)}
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
    parser.add_argument("--loads", type=int, default=3, help="rounds of loading and replaying")
    parser.add_argument(
        "--growth", type=int, default=0, help="rounds of replaying beside a tenth of the tokens"
    )
    parser.add_argument("--skip", nargs="*", choices=PARTS.split(), default=[])
    args = parser.parse_args()
    if args.tokens < (10_000 if "features" in args.skip else 1_000_000):
        parser.error("--tokens must be 1,000,000 or more, or 10,000 with --skip features")
    if "TOKENVAULT_BIN" not in os.environ:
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
        site = Site(benchmark.node, args.tokens, benchmark.key)
        if "trail" not in args.skip:
            benchmark.facts += trail.reads(site)
        benchmark.compare_searches(site, postgres)
        if "leaving" not in args.skip:
            changes.read_all(benchmark.node, args.tokens)
            leaving.export(benchmark.node, args.tokens)
            benchmark.facts.append(proxy.added(benchmark.node))
        benchmark.compare_creates(site, postgres)
        for part in [
            benchmark.pressure,
            benchmark.writers,
            benchmark.followers,
            benchmark.updates,
            benchmark.features,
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
