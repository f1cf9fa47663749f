"""The two ways in over NATS. It speaks the protocol itself, since a client would measure Python."""

import base64
import ctypes
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager

from data import compact
from report import Sample
from vault import Node

IN_FLIGHT = 32
SEAL_BYTES = 48


@contextmanager
def connected(node: Node) -> Iterator[socket.socket]:
    host, port = node.nats.url.removeprefix("nats://").split(":")
    with socket.create_connection((host, int(port)), timeout=60) as server:
        server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        server.sendall(b'CONNECT {"verbose":false,"headers":true}\r\nSUB _bench 1\r\n')
        yield server


def exchange(server: socket.socket, messages: list[bytes], success: bytes) -> None:
    """Sends each, and waits for as many replies that hold `success`."""
    sent, answered, unread = 0, 0, b""
    while answered < len(messages):
        server.sendall(b"".join(messages[sent : answered + IN_FLIGHT]))
        sent = answered + IN_FLIGHT
        lines, _, unread = (unread + server.recv(1 << 16)).rpartition(b"\r\n")
        answered += lines.count(success)


def requests(node: Node, key: str, events: list[object]) -> Sample:
    head = f"NATS/1.0\r\nAuthorization: Bearer {key}\r\n\r\n".encode()
    framed = b"HPUB tokenvault.publish _bench %d %d\r\n%s%s\r\n"
    bodies = (compact(event).encode() for event in events)
    messages = [framed % (len(head), len(head) + len(body), head, body) for body in bodies]
    with connected(node) as server:
        return node.measure(len(events), lambda: exchange(server, messages, b"Vault-Status: 200"))


def inbox(node: Node, key: str, events: list[object]) -> Sample:
    """Drains a backlog of one event to a message, which came while the node was stopped."""
    sodium = ctypes.CDLL("libsodium.so.23")
    public = base64.b64decode(node.call("/vault/v1/inbox-key")["public_key"])

    def message(event: object) -> bytes:
        plain = compact({"key": key, "events": [event]}).encode()
        box = ctypes.create_string_buffer(len(plain) + SEAL_BYTES)
        if sodium.crypto_box_seal(box, plain, ctypes.c_ulonglong(len(plain)), public):
            raise RuntimeError("libsodium did not seal")
        return b"PUB tokenvault.inbox _bench %d\r\n%s\r\n" % (len(box), box.raw)

    def stored() -> int:
        return int(node.call("/vault/v1/search", {"limit": 0})["total"])

    def drain() -> None:
        deadline = time.monotonic() + 60
        while stored() < wanted:
            if time.monotonic() > deadline:
                raise RuntimeError("the inbox did not drain")
            time.sleep(0.01)

    if sodium.sodium_init() < 0:
        raise RuntimeError("libsodium did not start")
    wanted = stored() + len(events)
    node.stop()
    with connected(node) as server:
        exchange(server, [*map(message, events)], b'"seq":')
    node.start()
    return node.measure(wanted - stored(), drain)
