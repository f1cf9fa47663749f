"""Webhooks, as the vendor's SDK manages them and as `standardwebhooks` verifies them."""

import json
import os
import secrets
import time
from pathlib import Path

import basis_theory
import httpx
import pytest
from basis_theory import errors
from standardwebhooks import Webhook, WebhookVerificationError

from support import URL


@pytest.fixture
def hook():
    return f"{os.environ['RECEIVER_URL']}/{secrets.token_hex(5)}"


def connect(key):
    return basis_theory.BasisTheory(base_url=URL, api_key=key, max_retries=0)


def deliveries(hook, count):
    for _ in range(600):
        lines = Path(os.environ["RECEIVED"]).read_text().split("\n")[:-1]
        found = [line for line in map(json.loads, lines) if hook.endswith(line["path"])]
        if len(found) >= count:
            return [(line["body"], line["headers"]) for line in found]
        time.sleep(0.1)
    pytest.fail(f"{len(found)} of {count} deliveries came")


def test_a_native_delivery_verifies_only_whole_and_with_its_secret(tenant_key, hook):
    with httpx.Client(base_url=URL, headers={"BT-API-KEY": tenant_key}) as api:
        made = api.post("/vault/v1/subscriptions", json={"name": "billing", "url": hook}).json()
        api.post("/tokens", json={"id": "zoë", "type": "token", "data": "secret"})
    ((body, headers),) = deliveries(hook, 1)
    change = Webhook(made["secret"]).verify(body, headers)
    assert (change["id"], change["token_id"]) == (headers["webhook-id"], "zoë")
    for secret, text in [(made["secret"], body + " "), (secrets.token_bytes(32), body)]:
        with pytest.raises(WebhookVerificationError):
            Webhook(secret).verify(text, headers)


def test_a_management_key_has_token_events_sent(tenant_key, hook):
    admin = connect(tenant_key)
    rights = ["webhook:create", "webhook:read"]
    manages = {"containers": ["/"], "permissions": ["token:read"], "transform": "redact"}
    application = admin.applications.create(
        name="hooks",
        type="management",
        permissions=rights,
        request_options={"additional_body_parameters": {"manages": manages}},
    )
    webhooks = connect(application.key).webhooks
    events = ["token.created", "token.updated", "token.deleted"]
    assert webhooks.events.list() == events
    made = webhooks.create(name="Billing", url=hook, events=events)

    token = admin.tokens.create(type="token", data="secret")
    admin.tokens.update(token.id, metadata={"plan": "gold"})
    deliveries(hook, 2)
    admin.tokens.delete(token.id)
    sent = [Webhook(made.secret).verify(*delivery)["event"] for delivery in deliveries(hook, 3)]
    assert [event["type"] for event in sent] == events
    assert {(it["tenant_id"], it["data"]["token"]["id"]) for it in sent} == {
        (token.tenant_id, token.id)
    }


def test_webhooks_are_listed_changed_and_deleted(tenant_key, hook):
    webhooks = connect(tenant_key).webhooks
    webhooks.ping()
    made = webhooks.create(name="Billing", url=hook, events=["token.created"])
    assert made.status == "enabled"
    webhooks.update(made.id, name="Erasures", url=hook, events=["token.deleted"])
    found = webhooks.get(made.id)
    assert (found.name, found.events) == ("Erasures", ["token.deleted"])
    assert webhooks.list().data == [found]
    with pytest.raises(errors.BadRequestError):
        webhooks.create(name="Reads", url=hook, events=["token.read"])
    webhooks.delete(made.id)
    with pytest.raises(errors.NotFoundError):
        webhooks.get(made.id)
