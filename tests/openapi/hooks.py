"""Keeps schemathesis's key working, and gives its calls things that exist to work on."""

import os
import zlib

import requests
import schemathesis

COLLECTION = "fuzzed"
DATA = f"/api/pvlt/1.0/data/collections/{COLLECTION}"

schemathesis.serializer.alias(["application/toml", "application/x-ndjson"], "text/plain")


def send(method, path, body=None):
    key = {"BT-API-KEY": os.environ["TOKENVAULT_API_KEY"]}
    reply = requests.request(
        method, os.environ["TOKENVAULT_URL"] + path, headers=key, json=body, timeout=10
    )
    reply.raise_for_status()
    return reply.json()


def existing_ids():
    """By the part of a path that comes before `{id}`."""
    properties = [{"name": "email", "data_type_name": "EMAIL", "is_nullable": True}]
    send(
        "POST",
        "/api/pvlt/1.0/ctl/collections",
        {"name": COLLECTION, "type": "DATA", "properties": properties},
    )
    card = {
        "type": "card",
        "data": {"number": "4111111111111111", "expiration_month": 5, "expiration_year": 2039},
        "collection": COLLECTION,
    }
    send("POST", "/vault/v1/events", {"type": "token.created", "token_id": "fuzzed", "token": card})
    application = {"name": "fuzzed", "type": "private", "permissions": ["token:read"]}
    gateway = f"/api/rest/version/100/merchant/{OWN['name']}"
    return {
        "tokens": "fuzzed",
        "token": "fuzzed",
        "objects": send("POST", DATA + "/objects?reason=AppFunctionality", {})["id"],
        "applications": send("POST", "/applications", application)["id"],
        "session": send("POST", gateway + "/session")["session"]["id"],
    }


OWN = send("GET", "/applications/key")
IDS = existing_ids()


@schemathesis.hook
def before_call(context, case, kwargs):
    path = case.path_parameters or {}
    known = {"merchant": OWN["name"]}
    if case.method.upper() != "DELETE":
        known |= {
            "collection": COLLECTION,
            "id": IDS.get(case.path.split("/{id}")[0].split("/")[-1]),
        }
    # A made-up name ends a call early, so only one call in four keeps its own.
    if zlib.crc32(repr((path, case.query, case.body)).encode()) % 4:
        path.update({name: value for name, value in known.items() if value and name in path})
    if path.get("id") == OWN["id"]:
        path["id"] = IDS["applications"]
    # A position in the future is answered, rightly, with a 503 after five seconds.
    position = str((case.headers or {}).get("Vault-Min-Position", "")).strip().lstrip("+")
    if position.isdigit():
        case.headers["Vault-Min-Position"] = "1"
