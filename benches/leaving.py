"""Exporting every token."""

import subprocess

from report import row
from vault import BINARY, Node


def export(node: Node, count: int) -> None:
    def run() -> None:
        with subprocess.Popen(
            [BINARY, "export"],
            env=node.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        ) as process:
            lines = int(subprocess.check_output(["wc", "-l"], stdin=process.stdout))
        if process.returncode or lines != count:
            raise RuntimeError(f"the export gave {lines} of {count} tokens")

    row("Export in plaintext", [node.measure(count, run)], [])
