"""A shop that takes a card and charges it, and never sees its number. It prints its URL.

Needs TOKENVAULT_URL, PROCESSOR_URL and CHECKOUT_KEY. README.md has the commands.
"""

import json
import os
import re
import secrets
import sys
import threading
import urllib.error
from dataclasses import dataclass, field
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import cards

PAGE = (Path(__file__).parent / "checkout.html").read_text()
PRICE_CENTS = 2400
UNCONFIRMED = "The payment is unconfirmed. Paying again checks on it, and charges nothing more."


@dataclass
class Order:
    id: str = field(default_factory=secrets.token_hex)
    declines: int = 0
    # That of a charge which may have gone through.
    card: str | None = None
    is_paid: bool = False
    turn: threading.Lock = field(default_factory=threading.Lock)


# A real shop has these in its database, and a customer's id in its login.
orders: dict[str, list[Order]] = {}


def checkout(customer: str) -> dict[str, object]:
    """An unpaid order outlasts a reload, and so does its idempotency key."""
    theirs = orders.setdefault(customer, [])
    if not theirs or theirs[-1].is_paid:
        theirs.append(Order())
    oldest_first = reversed(cards.cards_of(customer))
    kept = {card["fingerprint"]: card for card in oldest_first if "expires_at" not in card}.values()
    return {
        "order": theirs[-1].id,
        "notice": UNCONFIRMED if theirs[-1].card else "",
        "session": cards.session_to_take(customer),
        "cards": [{"id": card["id"], "last4": card["last4"]} for card in kept],
    }


def pay(customer: str, order: Order, chosen: str) -> dict[str, object]:
    # The page could name another's card, or a text with expressions in it.
    last4 = {card["id"]: card["last4"] for card in cards.cards_of(customer)}
    if chosen not in last4:
        return {"paid": False, "message": "Please enter the card again."}
    card = order.card = order.card or chosen
    try:
        if not order.is_paid:
            # Only a decline makes room for another charge.
            cards.charge(card, PRICE_CENTS, f"{order.id}-{order.declines}")
            cards.keep(card)
    except urllib.error.HTTPError as error:
        if error.code != HTTPStatus.PAYMENT_REQUIRED:
            raise
        order.declines, order.card = order.declines + 1, None
        return {"paid": False, "message": f"The card that ends in {last4[card]} was declined."}
    order.is_paid = True
    return {"paid": True, "message": f"Paid with the card that ends in {last4[card]}. Thank you."}


class Shop(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.answer("text/html", PAGE.replace("$vault", os.environ["TOKENVAULT_URL"]))

    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["content-length"])))
        try:
            reply = self.act(self.customer(), request)
        except OSError:
            cause = UNCONFIRMED if self.path == "/charge" else "Please try again in a moment."
            reply = {"message": cause}
        self.answer("application/json", json.dumps(reply))

    def act(self, customer: str, request: dict[str, str]) -> dict[str, object]:
        if self.path == "/checkout":
            return checkout(customer)
        if self.path == "/show":
            return {"session": cards.session_to_show(customer)}
        for order in orders.get(customer, []):
            if order.id == request["order"]:
                with order.turn:
                    return pay(customer, order, request["card"])
        return {"message": "This order is not known. Please reload the page."}

    def customer(self) -> str:
        known = re.search(r"customer=([0-9a-f]{32})", self.headers.get("Cookie", ""))
        return known[1] if known else secrets.token_hex(16)

    def answer(self, kind: str, text: str) -> None:
        self.send_response(200)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Set-Cookie", f"customer={self.customer()}; HttpOnly; SameSite=Strict")
        self.end_headers()
        self.wfile.write(text.encode())


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Shop)
    print(f"http://127.0.0.1:{server.server_port}", file=sys.stderr, flush=True)
    server.serve_forever()
