"""What the proxy adds to a call."""

from statistics import median

from changes import receiver
from vault import ADMIN_KEY, RECEIVER_URL, Node

ROUNDS = 3


def added(node: Node) -> str:
    """Each call sends one card, and so waits for a durable audit entry."""
    token = node.call("/tokens", {"type": "card", "data": {"number": "4111111111111111"}})["id"]
    proxy = node.call("/proxies", {"name": "bench", "destination_url": RECEIVER_URL})["key"]
    body = {"amount": 2400, "number": f"{{{{ {token} | json: '$.number' }}}}"}

    def millis(path: str, url: str) -> float:
        return node.load(path, ADMIN_KEY, [body], 1, 2, url).median_micros / 1e3

    with receiver(niceness=0) as process:
        pairs = [
            (millis("/", RECEIVER_URL), millis(f"/proxy?bt-proxy-key={proxy}", node.url))
            for _ in range(ROUNDS)
        ]
        process.communicate()
    direct, proxied = (median(times) for times in zip(*pairs, strict=True))
    return (
        f"A call's median: {direct:.2f} ms direct, {proxied:.2f} ms through the proxy, "
        f"so it adds {proxied - direct:.2f} ms"
    )
