"""Exporting every token, and listing one token's entries from a long audit trail."""

import subprocess
import time

from report import row
from vault import BINARY, Node

TRAIL_ENTRIES = 1_000_000


def lines_of(node: Node, *arguments: str) -> tuple[int, float]:
    """How many lines a command prints, and its seconds."""
    started, command = time.monotonic(), [BINARY, *arguments]
    with subprocess.Popen(
        command, env=node.environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        lines = int(subprocess.check_output(["wc", "-l"], stdin=process.stdout))
    if process.returncode:
        raise RuntimeError(f"{arguments[0]} failed")
    return lines, time.monotonic() - started


def export(node: Node, count: int) -> None:
    def run() -> None:
        if (lines := lines_of(node, "export")[0]) != count:
            raise RuntimeError(f"the export gave {lines} of {count} tokens")

    row("Export in plaintext", [node.measure(count, run)], [])


def audit(node: Node, key: str) -> str:
    """For a new vault. Each entry is a search that shows one person's token."""
    count, entries = 1_000, 0.0
    token = {"type": "social_security_number", "data": "123-45-6789"}
    events = [
        {"type": "token.created", "token": token | {"object_id": f"person-{n}"}}
        for n in range(count)
    ]
    wanted = node.call("/vault/v1/events", events)["results"][0]["token_id"]
    bodies: list[object] = [{"query": f"object_id:person-{n}"} for n in range(count)]
    while entries < TRAIL_ENTRIES:
        entries += node.load("/vault/v1/search", key, bodies, 8, 2).rate * 2
    lines, seconds = sorted(lines_of(node, "audit", "--token", wanted, "--json") for _ in range(3))[
        1
    ]
    return f"One token's {lines:,} entries from a trail of {entries:,.0f}: {seconds:.2f} s"
