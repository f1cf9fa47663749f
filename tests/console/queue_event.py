"""Puts the message on standard input into the inbox, sealed for the public key in its argument."""

import asyncio
import base64
import os
import sys

import nats
from nacl.public import PublicKey, SealedBox


async def main():
    box = SealedBox(PublicKey(base64.b64decode(sys.argv[1]))).encrypt(sys.stdin.buffer.read())
    connection = await nats.connect(os.environ["NATS_URL"])
    await connection.jetstream().publish("tokenvault.inbox", box)
    await connection.close()


asyncio.run(main())
