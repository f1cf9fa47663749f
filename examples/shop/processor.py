"""A mock payment processor. It prints its URL, and then each charge that it is sent.

python3 processor.py PORT [CERTIFICATE KEY]
"""

import json
import ssl
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

DECLINED = "4000000000000002"


class Processor(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        charge = json.loads(self.rfile.read(int(self.headers["content-length"])))
        print(json.dumps(charge), file=sys.stderr, flush=True)
        number = charge["card"]["number"]
        # It echoes the number, as some real ones do. The vault masks that.
        reply = json.dumps({"number": number}).encode()
        self.send_response(402 if number == DECLINED else 201)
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
