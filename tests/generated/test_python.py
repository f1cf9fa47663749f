"""A generated Python client, and the CloudEvents SDK."""

import importlib
import os
import pkgutil

import httpx
import pytest
import whole_client
from cloudevents.core.bindings.http import to_binary_event, to_structured_event
from cloudevents.core.v1.event import CloudEvent
from vault_client import AuthenticatedClient
from vault_client.api.default import get_token, publish, search
from vault_client.models import NativeProblem, RequestEvent, RequestSearch

URL, KEY = os.environ["TOKENVAULT_URL"], os.environ["TOKENVAULT_API_KEY"]
VAULT = AuthenticatedClient(URL, token=KEY)


def send(**event):
    return publish.sync(client=VAULT, body=RequestEvent.from_dict(event))


def test_it_stores_searches_updates_and_meets_a_typed_error():
    token = {"type": "social_security_number", "data": "123-45-6789", "tags": ["python"]}
    send(type="token.created", token_id="python", token=token)
    [found] = search.sync(client=VAULT, body=RequestSearch(query="tag:python")).tokens
    assert (found.id, found.data, found.last4) == ("python", "123-45-6789", "6789")

    update = {"type": "token.updated", "token_id": found.id, "token": {"tags": ["new"]}}
    assert send(**update, if_revision=found.revision).results[0].revision > found.revision
    stale = send(**update, if_revision=found.revision)
    assert isinstance(stale, NativeProblem)
    assert (stale.status, stale.errors[0].field) == (409, "if_revision")
    assert get_token.sync("python", client=VAULT).tags == ["new"]


def test_the_whole_document_gives_every_api():
    modules = [it.name for it in pkgutil.walk_packages(whole_client.__path__, "whole_client.")]
    for name in modules:
        importlib.import_module(name)
    wanted = ["post_tokenize", "post_detokenize", "gateway_usage_form_1", "native_post_events"]
    assert all(any(name.endswith(end) for name in modules) for end in wanted)


@pytest.mark.parametrize("encode", [to_binary_event, to_structured_event])
def test_a_cloud_event_is_stored_once(encode):
    name = f"{encode.__name__} é"
    attributes = {"type": "com.example.token.created", "source": "/shop", "subject": name}
    message = encode(CloudEvent(attributes, {"data": "a secret"}))
    headers = {**message.headers, "Authorization": f"Bearer {KEY}"}
    for status in ["applied", "duplicate"]:
        reply = httpx.post(f"{URL}/vault/v1/events", headers=headers, content=message.body)
        assert reply.json()["results"][0]["status"] == status, reply.text
    assert get_token.sync(name, client=VAULT).data == "a secret"
