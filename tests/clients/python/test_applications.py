import pytest

from sdks import Basistheory
from support import CASES, holder, ids, pick

RULES = CASES["rules"]


@pytest.fixture
def application(sdk):
    return sdk.create_application(name="support", type="private", rules=RULES)


@pytest.mark.usefixtures("corpus")
def test_rules_mask_reveal_and_redact(sdk):
    support = holder(sdk, rules=RULES)
    seen = CASES["seen under rules"]
    assert {id: support.get(id).get("data") for id in seen} == seen
    assert {token["id"]: token.get("data") for token in support.list_v2(size=2)} == seen
    assert [token["data"] for token in support.search_v2(query="data:123456789")] == [seen["ann"]]
    sdk.refused(403, support.get, "plain")


def test_an_application_is_found_by_id_and_by_key_without_its_key(sdk, application):
    assert [pick(rule, RULES[0]) for rule in application["rules"]] == RULES
    for found in (
        sdk.get_application(application["id"]),
        type(sdk)(application["key"]).own_application(),
    ):
        fields = ["id", "tenant_id", "name", "type", "rules", "created_at"]
        assert pick(found, fields) == pick(application, fields)
        assert application["key"] not in str(found)


def test_applications_are_listed_to_the_end(sdk, application):
    assert sorted(found["name"] for found in sdk.list_applications(size=1)) == ["admin", "support"]
    assert ids(sdk.list_applications(id=[application["id"]])) == [application["id"]]


@pytest.mark.usefixtures("corpus")
def test_an_update_changes_what_the_key_sees(sdk, application):
    rules = [RULES[0] | {"transform": "reveal"}]
    assert sdk.update_application(application["id"], name="audit", rules=rules)["name"] == "audit"
    audit = type(sdk)(application["key"])
    assert audit.get("ann")["data"] == "123-45-6789"
    sdk.refused(403, audit.get, "note")


def test_keys_are_added_and_revoked(sdk, application):
    id, [first] = application["id"], application["keys"]
    second = sdk.application_keys.create(id)
    assert ids(sdk.list_keys(id)) == [first["id"], second.id]
    sdk.application_keys.delete(id, first["id"])
    sdk.refused(401, type(sdk)(application["key"]).own_application)
    assert type(sdk)(second.key).own_application()["id"] == id


def test_a_key_is_found_by_id_without_its_secret(sdk, application):
    [key] = application["keys"]
    found = sdk.get_key(application["id"], key["id"])
    assert (found["id"], found.get("key")) == (key["id"], None)


@pytest.mark.parametrize("sdk", [Basistheory], indirect=True)
def test_regenerating_replaces_the_key(sdk, application):
    key = sdk.applications.regenerate_key(application["id"]).key
    assert Basistheory(key).own_application()["id"] == application["id"]
    sdk.refused(401, Basistheory(application["key"]).own_application)


def test_a_deleted_application_loses_its_key(sdk, application):
    sdk.applications.delete(application["id"])
    sdk.refused(404, sdk.get_application, application["id"])
    sdk.refused(401, type(sdk)(application["key"]).own_application)


def test_an_application_needs_rights_and_a_maker_who_may_grant_them(sdk):
    assert sdk.refused(400, sdk.create_application, name="idle", type="private")["errors"]
    sdk.refused(403, holder, holder(sdk, rules=RULES), rules=RULES)
