"""A shop that takes a card and charges it, and never sees its number. It prints its URL.

Needs TOKENVAULT_URL, PROCESSOR_URL, and two keys: CHECKOUT_KEY has token:use, and PAGE_KEY is that
of a public application which allows this shop's origin. README.md has the commands.
"""

import json
import os
import re
import sys
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from string import Template

VAULT = os.environ["TOKENVAULT_URL"]
# The server may reach the vault at another address than browsers do.
PROXY = os.environ.get("PROXY_URL", VAULT)
PAGE = Template((Path(__file__).parent / "checkout.html").read_text())
PRICE_CENTS = 2400


def charge(token: str) -> dict[str, object]:
    def member(name: str) -> str:
        return f"{{{{ {token} | json: '$.{name}' }}}}"

    card = {name: member(name) for name in ["number", "expiration_month", "expiration_year", "cvc"]}
    request = urllib.request.Request(
        f"{PROXY}/proxy/charges",
        json.dumps({"amount": PRICE_CENTS, "card": card}).encode(),
        {
            "BT-API-KEY": os.environ["CHECKOUT_KEY"],
            "BT-PROXY-URL": os.environ["PROCESSOR_URL"],
            "Content-Type": "application/json",
        },
    )
    try:
        with urllib.request.urlopen(request, timeout=30) as reply:
            return {"paid": True, "message": f"Paid with {json.load(reply)['number']}. Thank you."}
    except urllib.error.HTTPError as error:
        declined = "The card was declined." if error.code == 402 else "The payment is unconfirmed."
        return {"paid": False, "message": declined}


class Shop(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.answer("text/html", PAGE.substitute(vault=VAULT, key=os.environ["PAGE_KEY"]))

    def do_POST(self) -> None:
        token = self.rfile.read(int(self.headers["content-length"])).decode()
        # Anything but an id could add expressions of its own to the call.
        if re.fullmatch(r"[0-9a-f-]{36}", token):
            self.answer("application/json", json.dumps(charge(token)))
        else:
            self.send_error(400)

    def answer(self, kind: str, text: str) -> None:
        self.send_response(200)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.end_headers()
        self.wfile.write(text.encode())


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Shop)
    print(f"http://127.0.0.1:{server.server_port}", file=sys.stderr, flush=True)
    server.serve_forever()
