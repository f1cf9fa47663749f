"""What a log of single commits costs for each token, against one that was loaded in batches."""

import http.client
import shutil
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import changes
import data
from vault import ADMIN_KEY, BINARY, Nats, Node

WORKS = ["feed", "backup", "restore"]
ERASURES = 10
KEY_GONE_SECONDS, IDLE_SECONDS = 55, 10


def publish_singly(node: Node, events: Path) -> None:
    connection = http.client.HTTPConnection(node.url.removeprefix("http://"))
    for line in events.read_bytes().splitlines():
        connection.request("POST", "/vault/v1/events", line, {"BT-API-KEY": ADMIN_KEY})
        reply = connection.getresponse()
        if not reply.read() or reply.status != http.HTTPStatus.OK:
            raise RuntimeError(f"a create got {reply.status}")


def seconds(work: Callable[[], object]) -> float:
    started = time.monotonic()
    work()
    return time.monotonic() - started


def costs(node: Node, count: int, turn: int) -> list[float]:
    """In seconds, for each of the works."""

    def run(*args: str) -> float:
        return seconds(lambda: subprocess.check_output([BINARY, *args], env=node.environment))

    # It would else have the last commits in memory.
    node.stop()
    node.start()
    place = node.folder.with_suffix(".backup")
    feed = seconds(lambda: changes.read_to_end(node, count))
    spent = [feed, run("backup", str(place)), run("restore", str(place), "--vault", f"copy{turn}")]
    shutil.rmtree(place)
    return spent


def ratios(name: str, nodes: list[Node], count: int, rounds: range) -> list[str]:
    turns = [[costs(node, count, turn) for node in nodes] for turn in rounds]
    facts = list[str]()
    for at, work in enumerate(WORKS):
        each = sorted(single[at] / batched[at] for single, batched in turns)
        micros = median(single[at] for single, _ in turns) / count * 1e6
        facts.append(
            f"The {work} of {name}: {micros:.1f} µs a token, "
            f"{median(each):.2f}x that of batches, from {each[0]:.2f} to {each[-1]:.2f}"
        )
    return facts


def create(node: Node, token: object) -> None:
    node.call("/vault/v1/events", {"type": "token.created", "token": token})


def compaction(node: Node) -> str:
    replay = node.replay()
    node.settle()
    spent = seconds(lambda: subprocess.check_output([BINARY, "compact"], env=node.environment))
    return f"A compaction took {spent:.2f} s, and a replay before it {replay:.2f} s"


def write_pause(node: Node) -> str:
    pause = 0.0
    with subprocess.Popen([BINARY, "compact"], env=node.environment, stdout=subprocess.PIPE) as run:
        while run.poll() is None:
            pause = max(pause, seconds(lambda: create(node, {"data": "x"})))
            time.sleep(0.02)
    if run.returncode:
        raise RuntimeError("the compaction failed")
    return f"The longest write in a compaction took {pause:.2f} s"


def erasures(node: Node, count: int) -> str:
    """Each is alone in its second, and the last is followed until its old key is gone."""

    def kib_for_each(step: Callable[[int], object]) -> str:
        before, started = node.nats.bytes_written(), time.monotonic()
        for second in range(ERASURES):
            step(second)
            time.sleep(1)
        time.sleep(KEY_GONE_SECONDS)
        after, spent = node.nats.bytes_written(), time.monotonic() - started
        # The count includes sockets, and NATS answers an idle node's polls too.
        time.sleep(IDLE_SECONDS)
        polls = (node.nats.bytes_written() - after) * spent / IDLE_SECONDS
        each = [it / ERASURES / 1024 for it in (after - before - polls, after - before)]
        return f"{each[0]:.0f} KiB ({each[1]:.0f} with the node's polls)"

    def delete(n: int) -> None:
        node.call(f"/tokens/{data.uuid('t', n * count // ERASURES)}", method="DELETE")

    keep = [BINARY, "tenant", "set", "default", "cvc_retention=2"]
    subprocess.check_output(keep, env=node.environment)
    card = {"type": "card", "data": {"number": "4242424242424242", "cvc": "737"}}
    return (
        f"Among {count:,} tokens, NATS writes {kib_for_each(delete)} for a delete, "
        f"and {kib_for_each(lambda _: node.call('/tokens', card))} for a kept security code"
    )


def compact_loaded(folder: Path, count: int) -> str:
    events = folder / "ageing-events"
    data.write_files(count, events, None)
    with ExitStack() as cleanup:
        node = loaded(folder / "loaded", cleanup, Node.publish_all, events)
        return f"{compaction(node)}. {write_pause(node)}"


def loaded(
    folder: Path, cleanup: ExitStack, publish: Callable[[Node, Path], None], events: Path
) -> Node:
    nats = Nats(folder.with_name(f"{folder.name}-nats"))
    cleanup.callback(nats.stop)
    node = Node(folder, nats)
    cleanup.callback(node.stop)
    node.start()
    publish(node, events)
    return node


def compare(folder: Path, count: int, rounds: int) -> list[str]:
    events = folder / "ageing-events"
    data.write_files(count, events, None)
    with ExitStack() as cleanup:
        ways = [("single", publish_singly), ("batched", Node.publish_all)]
        nodes = [loaded(folder / f"{name}-{count}", cleanup, way, events) for name, way in ways]
        facts = ratios(f"{count:,} single commits", nodes, count, range(rounds))
        facts.append(compaction(nodes[0]))
        facts += ratios("those, compacted", nodes, count, range(rounds, 2 * rounds))
        return [*facts, write_pause(nodes[0]), erasures(nodes[0], count)]
