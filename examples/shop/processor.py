"""A mock payment processor. It prints its URL, and then each charge that it makes.

python3 processor.py PORT [CERTIFICATE KEY]
"""

import json
import ssl
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

DECLINED = "4000000000000002"
SLOW, SLOW_SECONDS = "4000000000000259", 27

# As at a real one, a repeated Idempotency-Key gets the first answer, and charges nothing.
answers: dict[str, tuple[int, bytes]] = {}
turns: dict[str, threading.Lock] = {}


def charge(request: bytes) -> tuple[int, bytes]:
    print(json.dumps(json.loads(request)), file=sys.stderr, flush=True)
    number = json.loads(request)["card"]["number"]
    time.sleep(SLOW_SECONDS if number == SLOW else 0)
    # It echoes the number, as some real ones do. The vault masks that.
    return 402 if number == DECLINED else 201, json.dumps({"number": number}).encode()


class Processor(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        request = self.rfile.read(int(self.headers["content-length"]))
        key = self.headers.get("Idempotency-Key", str(time.time_ns()))
        with turns.setdefault(key, threading.Lock()):
            status, reply = answers[key] = answers.get(key) or charge(request)
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)


if __name__ == "__main__":
    server, scheme = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Processor), "http"
    if sys.argv[2:]:
        tls, scheme = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), "https"
        tls.load_cert_chain(sys.argv[2], sys.argv[3])
        server.socket = tls.wrap_socket(server.socket, server_side=True)
    print(f"{scheme}://127.0.0.1:{server.server_port}", file=sys.stderr, flush=True)
    server.serve_forever()
