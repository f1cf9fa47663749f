"""The rates of the commands that work on many tokens."""

import subprocess
import time
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

import ageing
import data
from vault import ADMIN_KEY, BINARY, Node


def rates(folder: Path, count: int) -> list[str]:
    events, table, safe = (folder / f"bulk-{name}" for name in ["events", "table", "safe"])
    data.write_files(count, events, None)
    rows = (f"p{n},person{n}@example.com,Zürich\n" for n in range(count))
    table.write_text("id,email,city\n" + "".join(rows))
    with ExitStack() as cleanup:
        node = ageing.loaded(folder / "bulk", cleanup, Node.publish_all, events)
        environment = node.environment | {
            "TOKENVAULT_URL": node.url,
            "TOKENVAULT_API_KEY": ADMIN_KEY,
        }

        def rate(name: str, *args: str | Path, out: Path = folder / "bulk-out") -> str:
            node.settle()
            started = time.monotonic()
            with out.open("w") as file:
                quiet = subprocess.DEVNULL
                subprocess.run(
                    [BINARY, *args], env=environment, stdout=file, stderr=quiet, check=True
                )
            return f"{name}: {count / (time.monotonic() - started):,.0f} tokens/s"

        since, every = datetime.now(UTC).isoformat(), ["--query", "status:active", "--yes"]
        column = ["--column", "email=email", "--object-id", "id"]
        return [
            rate("update", "update", "status:active", "--add-tag", "bench", "--yes"),
            rate("revert", "revert", "--application", "admin", "--since", since, "--yes"),
            rate("token archive", "token", "archive", *every),
            rate("token restore", "token", "restore", "--query", "status:archived", "--yes"),
            rate("token delete", "token", "delete", *every),
            rate("tokenize", "tokenize", table, *column, out=safe),
            rate("detokenize", "detokenize", safe, "--column", "email"),
        ]
