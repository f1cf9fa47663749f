"""What the shop asks of the vault. No answer holds a card's number."""

import json
import os
import urllib.request
from typing import Any

# The server may reach the vault at another address than browsers do.
VAULT = os.environ.get("PROXY_URL", os.environ["TOKENVAULT_URL"])
HOUR = 3600


def call(path: str, body: object, headers: dict[str, str] | None = None) -> Any:
    own = {"BT-API-KEY": os.environ["CHECKOUT_KEY"], "Content-Type": "application/json"}
    request = urllib.request.Request(VAULT + path, json.dumps(body).encode(), own | (headers or {}))
    with urllib.request.urlopen(request, timeout=30) as reply:
        return json.load(reply)


def session(customer: str, transform: str, permission: str, **terms: int) -> str:
    rule = {"priority": 1, "container": "/pci/", "transform": transform}
    fields = {"object_id": customer, "rules": [rule | {"permissions": [permission]}], **terms}
    return str(call("/vault/v1/sessions", fields)["session_key"])


def session_to_take(customer: str) -> str:
    """A card that it takes is the customer's, and expires in an hour unless it is kept."""
    return session(customer, "mask", "token:create", expires_in=HOUR, tokens_expire_in=HOUR)


def session_to_show(customer: str) -> str:
    return session(customer, "reveal", "token:read", expires_in=30)


def cards_of(customer: str) -> list[dict[str, Any]]:
    query = f"type:card AND object_id:{customer}"
    return list(call("/vault/v1/search", {"query": query})["tokens"])


def keep(card: str) -> None:
    event = {"type": "token.updated", "token_id": card, "token": {"expires_at": None}}
    call("/vault/v1/events", event)


def charge(card: str, cents: int, idempotency_key: str) -> None:
    """The whole card has its security code while the vault keeps that, and then goes without."""
    headers = {"BT-PROXY-URL": os.environ["PROCESSOR_URL"], "Idempotency-Key": idempotency_key}
    call("/proxy/charges", {"amount": cents, "card": f"{{{{ {card} }}}}"}, headers)
