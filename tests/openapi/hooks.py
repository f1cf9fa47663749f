"""Keeps schemathesis's key working, and gets its calls past the checks that come first."""

import os
import zlib

import requests
import schemathesis

OWN = requests.get(
    os.environ["TOKENVAULT_URL"] + "/applications/key",
    headers={"BT-API-KEY": os.environ["TOKENVAULT_API_KEY"]},
    timeout=10,
).json()
KNOWN = {"merchant": OWN["name"], "collection": "customers"}

schemathesis.serializer.alias(["application/toml", "application/x-ndjson"], "text/plain")


@schemathesis.hook
def before_call(context, case, kwargs):
    path = case.path_parameters or {}
    if path.get("id") == OWN["id"]:
        path["id"] = "another"
    # A made-up name ends a call early, so only one call in eight keeps its own.
    if zlib.crc32(repr((path, case.query, case.body)).encode()) % 8:
        path.update({name: value for name, value in KNOWN.items() if name in path})
    # A position in the future is answered, rightly, with a 503 after five seconds.
    position = str((case.headers or {}).get("Vault-Min-Position", "")).strip().lstrip("+")
    if position.isdigit():
        case.headers["Vault-Min-Position"] = "1"
