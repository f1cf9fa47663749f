"""The vault through nginx. `run` starts both."""

import http.client
import json
import os
import ssl
import time
from pathlib import Path
from urllib.parse import quote

FOLDER = Path(os.environ["PROXY_FOLDER"])
KEY = os.environ["TOKENVAULT_API_KEY"]
CARD = "4508750015741019"


def call(method, path, body=b"", key=KEY, pause=0.0, position=0):
    context = ssl.create_default_context(cafile=FOLDER / "server.pem")
    port = int(os.environ["PROXY_PORT"])
    connection = http.client.HTTPSConnection("127.0.0.1", port, context=context, timeout=60)
    headers = {"BT-API-KEY": key, "Vault-Min-Position": str(position)}
    connection.request(method, path, body, headers)
    time.sleep(pause)
    reply = connection.getresponse()
    return reply.status, json.loads(reply.read())


def test_early_refusals_arrive_and_take_no_node_out():
    body = b" " * 3_000_000
    for _ in range(10):
        assert call("POST", "/vault/v1/events", body, key="wrong")[0] == 401
        assert call("POST", "/unknown", body)[0] == 404
        assert call("POST", "/vault/v1/events", body * 2)[0] == 413
        assert call("GET", "/vault/v1/status")[0] == 200


def test_large_bodies_and_replies_need_no_temporary_file():
    event = {"type": "token.created", "token": {"data": CARD * 15_000, "tags": ["large"]}}
    for _ in range(2):
        status, published = call("POST", "/vault/v1/events", json.dumps([event] * 15))
        assert status == 200
    query = json.dumps({"query": "tag:large", "limit": 30})
    # A client that is slow to read makes nginx hold the reply.
    status, page = call("POST", "/vault/v1/search", query, pause=2, position=published["position"])
    assert (status, len(page["tokens"])) == (200, 30)


def test_no_log_holds_a_query_string():
    query = quote(json.dumps({"EQ": ["sourceOfFunds.provided.card.number", CARD]}))
    path = f"/api/rest/version/100/merchant/admin/tokenSearch?query={query}"
    assert call("GET", path)[0] == 200
    assert call("GET", "/vault/v1/status")[0] == 200
    assert " GET 200 " in (FOLDER / "tokenvault.log").read_text()
    assert [log.name for log in FOLDER.glob("*.log") if CARD in log.read_text()] == []
