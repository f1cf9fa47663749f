"""Publishes one token by request and one through the inbox.

Needs `pip install nats-py pynacl`, and TOKENVAULT_URL, TOKENVAULT_API_KEY and NATS_URL.
"""

import asyncio
import base64
import json
import os
import urllib.request

import nats
from nacl.public import PublicKey, SealedBox

KEY = os.environ["TOKENVAULT_API_KEY"]
AUTHORIZATION = {"Authorization": f"Bearer {KEY}"}


def ssn(token_id: str, number: str) -> dict[str, object]:
    token = {"type": "social_security_number", "data": number, "tags": ["python"]}
    return {
        "id": f"create-{token_id}",
        "type": "token.created",
        "token_id": token_id,
        "token": token,
    }


def inbox_key() -> PublicKey:
    """Only a rekey changes it, so a real producer keeps it with its settings."""
    url = f"{os.environ['TOKENVAULT_URL']}/vault/v1/inbox-key"
    with urllib.request.urlopen(urllib.request.Request(url, headers=AUTHORIZATION)) as reply:
        return PublicKey(base64.b64decode(json.load(reply)["public_key"]))


async def main(box: "SealedBox[PublicKey]") -> None:
    connection = await nats.connect(os.environ["NATS_URL"])

    body = json.dumps([ssn("python-request", "123-45-6784")]).encode()
    reply = await connection.request("tokenvault.publish", body, timeout=10, headers=AUTHORIZATION)
    if (reply.headers or {}).get("Vault-Status") != "200":
        raise SystemExit(reply.data.decode())
    print("stored", json.loads(reply.data)["results"][0]["token_id"])

    letter = json.dumps({"key": KEY, "events": [ssn("python-inbox", "123-45-6785")]}).encode()
    ack = await connection.jetstream().publish("tokenvault.inbox", box.encrypt(letter))
    print("queued as", ack.seq)

    await connection.close()


asyncio.run(main(SealedBox(inbox_key())))
