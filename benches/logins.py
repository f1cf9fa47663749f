"""Signing in by JWT."""

import base64
import json
import subprocess
import time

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
