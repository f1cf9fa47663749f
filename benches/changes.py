"""The feed's rate and delay, and what its readers and a subscription cost the writers."""

import http.client
import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from statistics import median, quantiles

from report import row
from vault import ADMIN_KEY, RECEIVER_PORT, RECEIVER_URL, ROOT, Node

WAITING_READERS = 100
DELAY_SAMPLES = 500
ROUNDS = 9


class Reader:
    def __init__(self, node: Node, key: str, cursor: str) -> None:
        self.connection = http.client.HTTPConnection(node.url.removeprefix("http://"))
        self.key, self.cursor, self.has_more = key, cursor, True

    def read(self, wait: int = 0) -> int:
        """Gives the number of changes. It parses no JSON, which would measure Python."""
        path = f"/vault/v1/changes?limit=1000&wait={wait}&cursor={self.cursor}"
        self.connection.request("GET", path, headers={"BT-API-KEY": self.key})
        page = self.connection.getresponse().read()
        self.cursor = re.findall(r'"next":"([^"]+)"', page[-200:].decode())[0]
        self.has_more = b'"more":true' in page[-200:]
        return page.count(b'"ref":')

    def close(self) -> None:
        with suppress(OSError):
            self.connection.sock.shutdown(socket.SHUT_RDWR)


def read_to_end(node: Node, count: int, stops_there: bool = False) -> None:
    reader, changes = Reader(node, ADMIN_KEY, "start"), 0
    while reader.has_more and not (stops_there and changes >= count):
        changes += reader.read()
    if changes < count or (changes > count and not stops_there):
        raise RuntimeError(f"the feed gave {changes} of {count} changes")


def read_all(node: Node, count: int) -> None:
    row("One reader of the feed", [node.measure(count, lambda: read_to_end(node, count))], [])


def delay_p99_millis(writer: Node, node: Node) -> float:
    """From before the write is sent, so it includes the commit."""
    reader, delays = Reader(node, ADMIN_KEY, "now"), list[float]()
    while reader.read(1):
        pass

    def seen_at() -> float:
        if reader.read(5) != 1:
            raise RuntimeError("a waiting reader missed a commit")
        return time.monotonic()

    with ThreadPoolExecutor() as pool:
        for _ in range(DELAY_SAMPLES):
            seen = pool.submit(seen_at)
            time.sleep(0.01)
            sent = time.monotonic()
            writer.call("/vault/v1/events", {"type": "token.created", "token": {"data": 1}})
            delays.append(seen.result() - sent)
    return quantiles(delays, n=100)[-1] * 1e3


@contextmanager
def followers(node: Node, key: str) -> Iterator[None]:
    def wait(reader: Reader) -> None:
        with suppress(OSError, http.client.HTTPException):
            while True:
                reader.read(30)

    subscription = {"name": "bench", "url": RECEIVER_URL}
    node.call("/vault/v1/subscriptions", subscription)
    readers = [Reader(node, key, "now") for _ in range(WAITING_READERS)]
    with ThreadPoolExecutor(WAITING_READERS) as pool:
        waiting = [pool.submit(wait, reader) for reader in readers]
        time.sleep(0.5)
        try:
            yield
            status = node.call("/vault/v1/subscriptions/bench", method="GET")["status"]
            if status != "active" or any(future.done() for future in waiting):
                raise RuntimeError("a reader or the subscription failed")
        finally:
            for reader in readers:
                reader.close()
    node.call("/vault/v1/subscriptions/bench", method="DELETE")


def receiver(niceness: int) -> subprocess.Popen[bytes]:
    script = [sys.executable, str(ROOT / "benches/receiver.py"), str(RECEIVER_PORT)]
    command = ["nice", f"-n{niceness}", *script]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    time.sleep(1)
    return process


def cost(node: Node, create: Callable[[], float]) -> str:
    rule = {"priority": 1, "container": "/quiet/", "transform": "mask"}
    fields = {"name": "waits", "type": "private", "rules": [rule | {"permissions": ["token:read"]}]}
    key, ratios = node.call("/applications", fields)["key"], list[float]()
    with receiver(niceness=19) as process:
        for _ in range(ROUNDS):
            alone = create()
            with followers(node, key):
                ratios.append(create() / alone)
        delivered = int(process.communicate()[0])
    return (
        f"Creates beside {WAITING_READERS} waiting readers and a subscription: "
        f"{median(ratios):.2f} of their rate alone, from {min(ratios):.2f} to {max(ratios):.2f}; "
        f"{delivered:,} deliveries"
    )
