import re
from datetime import UTC, datetime, timedelta

import pytest

from sdks import BasistheoryClient
from support import CASES, UUID, holder, ids, pick

SSN = CASES["creates"]["ssn"]["request"]


@pytest.mark.parametrize("case", CASES["creates"].values(), ids=CASES["creates"])
def test_a_token_gets_its_defaults_and_its_mask(sdk, case):
    token = sdk.create(**case["request"])
    assert pick(token, case["reply"]) == case["reply"]
    assert token["type"] == case["request"]["type"]
    assert all(re.fullmatch(UUID, token[field]) for field in ["id", "tenant_id", "created_by"])
    assert abs(datetime.now(UTC) - token["created_at"]) < timedelta(minutes=5)
    assert token["fingerprint"].isalnum()
    assert pick(sdk.get(token["id"]), case["reply"]) == case["reply"]
    assert holder(sdk, permissions=["token:read"]).get(token["id"]).get("data") == case["masked"]


@pytest.mark.parametrize("sdk", [BasistheoryClient], indirect=True)  # The other drops these fields.
def test_cards_and_banks_are_summarised(sdk):
    card = sdk.create(**CASES["creates"]["card"]["request"])["card"]
    expected = {"bin": "42424242", "last4": "4242", "expiration_year": 2048, "brand": "visa"}
    assert pick(card, expected) == expected
    bank = sdk.create(**CASES["creates"]["bank"]["request"])["bank"]
    assert bank == {"routing_number": "021000021", "account_number_last4": "7890"}


@pytest.mark.parametrize(("expression", "pattern"), CASES["ids"].items())
def test_an_id_is_a_literal_or_an_alias(sdk, expression, pattern):
    token = sdk.create(id=expression, type="token", data="111-22-3333")
    assert re.match(pattern, token["id"])
    assert sdk.get(token["id"])["data"] == "111-22-3333"


@pytest.mark.parametrize(("given", "expected"), CASES["expiries"].items())
def test_an_expiry_takes_several_forms(sdk, given, expected):
    assert sdk.create(**SSN, expires_at=given)["expires_at"] == datetime.fromisoformat(expected)


def test_deduplication_returns_the_first_token_unchanged(sdk):
    first = sdk.create(**SSN, metadata={"from": "web"})
    same = {"type": SSN["type"], "data": "123456789", "metadata": {"from": "shop"}}
    again = sdk.create(**same, deduplicate_token=True)
    assert (again["id"], again["metadata"]) == (first["id"], {"from": "web"})
    assert (again.get("extras") or again["_extras"])["deduplicated"] is True
    other = sdk.create(**same)
    assert other["id"] != first["id"]
    assert other["fingerprint"] == first["fingerprint"]


def test_a_patch_merges_data_and_metadata_and_replaces_the_rest(sdk):
    token = sdk.create(type="token", data={"a": "x", "b": "y"}, metadata={"keep": "k", "drop": "d"})
    changed = sdk.update(
        token["id"],
        data={"b": None, "c": "z"},
        metadata={"drop": None, "add": "n"},
        containers=["/moved/"],
        search_indexes=["{{ data.c }}"],
    )
    assert changed["data"] == {"a": "x", "c": "z"}
    assert changed["metadata"] == {"keep": "k", "add": "n"}
    assert changed["containers"] == ["/moved/"]
    assert changed["fingerprint"] != token["fingerprint"]
    assert changed["modified_at"] >= token["created_at"]
    assert ids(sdk.search_v2(query="data:z")) == [token["id"]]


def test_a_deleted_token_is_not_found(sdk):
    id = sdk.create(**SSN)["id"]
    sdk.delete(id)
    assert sdk.refused(404, sdk.get, id)["status"] == 404
    sdk.refused(404, sdk.update, id, metadata={"a": "b"})
    sdk.refused(404, sdk.delete, id)
    assert sdk.search_v2(query="data:6789") == []


def test_tokenize_and_detokenize_mirror_the_body(sdk):
    made = sdk.tokenize({"name": "Ann", "cards": [CASES["creates"]["card"]["request"]]})
    [card] = made["cards"]
    assert card["type"] == "card"
    body = {
        "hi": f"Dear {{{{ {made['name']} }}}}",
        "pan": f"{{{{ {card['id']} | json: '$.number' }}}}",
    }
    assert sdk.detokenize(body) == {"hi": "Dear Ann", "pan": "4242424242424242"}
    sdk.refused(400, sdk.detokenize, {"x": "{{ unknown }}"})


def test_one_bad_token_fails_the_whole_tokenize(sdk):
    sdk.refused(400, sdk.tokenize, {"good": "Ann", "bad": CASES["invalid"]["data"]})
    assert sdk.list_v2(size=5) == []


def test_an_idempotency_key_replays_a_success_only(sdk):
    sdk.refused(400, sdk.create, **CASES["invalid"]["data"], idempotency_key="once")
    first = sdk.create(**SSN, idempotency_key="once")
    sdk.refused(409, sdk.create, type="token", data="another body", idempotency_key="once")
    assert sdk.create(**SSN, idempotency_key="once") == first
    # basistheory goes on sending the key with this search and this patch.
    assert ids(sdk.search_v2(query="data:6789")) == [first["id"]]
    assert sdk.update(first["id"], metadata={"a": "b"})["metadata"] == {"a": "b"}
    assert sdk.create(**SSN, idempotency_key="twice")["id"] != first["id"]


def test_a_trace_id_is_made_or_echoed(sdk):
    id = sdk.create(**SSN)["id"]
    assert sdk.trace_id(id, None) != sdk.trace_id(id, None)
    assert sdk.trace_id(id, "trace-1") == "trace-1"


@pytest.mark.parametrize(("field", "request_"), CASES["invalid"].items(), ids=CASES["invalid"])
def test_a_400_names_the_field(sdk, field, request_):
    [(named, messages)] = sdk.refused(400, sdk.create, **request_)["errors"].items()
    assert named.removesuffix("[0]") == field
    assert messages


def test_an_unknown_key_a_missing_right_and_a_taken_id_are_told_apart(sdk):
    sdk.create(**SSN, id="taken")
    stranger, reader = type(sdk)("key_unknown"), holder(sdk, permissions=["token:read"])
    assert sdk.refused(401, stranger.get, "taken")["status"] == 401
    assert sdk.refused(403, reader.delete, "taken")["status"] == 403
    assert sdk.refused(409, sdk.create, **SSN, id="taken")["status"] == 409
