"""Acknowledges every request on a loopback port. When its input ends, it prints their number."""

import socket
import sys
import threading
from contextlib import suppress

taken = 0


def answer(connection: socket.socket) -> None:
    global taken
    with connection, suppress(ConnectionError):
        # A request's body is one flat JSON object, and nothing before it has a brace.
        while received := connection.recv(65_536):
            if received.endswith(b"}"):
                taken += 1
                connection.sendall(b"HTTP/1.1 204 No Content\r\n\r\n")


def serve(listener: socket.socket) -> None:
    """A node keeps its connection open, so each needs a thread."""
    while True:
        threading.Thread(target=answer, args=[listener.accept()[0]], daemon=True).start()


server = socket.create_server(("127.0.0.1", int(sys.argv[1])))
threading.Thread(target=serve, args=[server], daemon=True).start()
sys.stdin.read()
print(taken)
