"""What signing in by JWT costs a search, beside an API key of the same application."""

import base64
import json
import subprocess
import time
from statistics import median

from report import SEARCH_CLIENTS
from vault import Node


def encode(value: bytes) -> str:
    return base64.urlsafe_b64encode(value).decode().rstrip("=")


def openssl(*arguments: str, text: str = "") -> bytes:
    return subprocess.check_output(["openssl", *arguments], input=text.encode())


def sign_in(node: Node, application: str) -> str:
    """Adds an issuer with an RSA key, as most providers have, and gives a JWT of it."""
    file = node.folder.with_suffix(".pem")
    file.write_bytes(openssl("genrsa", "2048"))
    modulus = openssl("rsa", "-in", str(file), "-noout", "-modulus").decode().split("=")[1]
    key = {"kty": "RSA", "n": encode(bytes.fromhex(modulus)), "e": "AQAB"}
    issuer = {"issuer": "bench", "audience": "vault", "keys": {"keys": [key]}, "claim": "group"}
    node.call("/vault/v1/issuers/bench", {**issuer, "applications": {"staff": application}}, "PUT")
    claims = {"iss": "bench", "aud": "vault", "sub": "1", "group": "staff"}
    parts = [{"alg": "RS256"}, {**claims, "exp": int(time.time()) + 3_600}]
    signed = ".".join(encode(json.dumps(part).encode()) for part in parts)
    return f"{signed}.{encode(openssl('dgst', '-sha256', '-sign', str(file), text=signed))}"


def cost(node: Node, path: str, bodies: list[object], rounds: int) -> str:
    fields = {"name": "staff", "type": "private", "permissions": ["token:search"]}
    credentials = [node.call("/applications", fields)["key"], sign_in(node, "staff")]
    by_key, by_jwt = (node.loader(path, credential, bodies) for credential in credentials)
    by_key(SEARCH_CLIENTS, 1)
    ratios = sorted(
        by_jwt(SEARCH_CLIENTS, 1).rate / by_key(SEARCH_CLIENTS, 1).rate for _ in range(rounds)
    )
    spread = f"{ratios[0]:.2f} to {ratios[-1]:.2f}"
    return f"Searches by object id with a JWT: {median(ratios):.2f} of a key's rate ({spread})"
