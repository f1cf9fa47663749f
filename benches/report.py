"""What all parts of the benchmark print, and how many clients they use."""

SEARCH_CLIENTS = 8


def row(name: str, ours: float, theirs: float | None, target: float | None, note: str = "") -> None:
    against = f"{theirs:,.0f}/s | {ours / theirs:.1f}x" if theirs else "- | -"
    print(f"| {name} | {ours:,.0f}/s | {against} | {f'{target:g}x' if target else '-'} | {note} |")
