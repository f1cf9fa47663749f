"""The tenant, the permissions and the logs."""

from datetime import UTC, datetime, timedelta

from support import holder, pick


def test_the_tenant_is_that_of_the_key(sdk):
    tenant = sdk.own_tenant()
    assert tenant["id"] == sdk.own_application()["tenant_id"]
    assert tenant["settings"]["deduplicate_tokens"] == "false"
    assert abs(tenant["created_at"] - datetime.now(UTC)) < timedelta(minutes=5)


def test_permissions_are_listed_by_type_of_application(sdk):
    public = sdk.list_permissions(application_type="public")
    assert [permission["type"] for permission in public] == ["token:create", "token:update"]
    assert all("private" in permission["application_types"] for permission in public)
    problem = sdk.refused(400, sdk.list_permissions, application_type="robot")
    assert list(problem["errors"]) == ["application_type"]


def test_logs_are_paged_and_filtered(sdk):
    first = sdk.create(type="token", data="first")
    middle = datetime.now(UTC)
    later = [sdk.create(type="token", data=data)["id"] for data in "abc"]
    logs = sdk.list_logs(entity_type="token", start_date=middle, size=2)
    assert [log["entity_id"] for log in logs] == later[::-1]

    (log,) = sdk.list_logs(entity_type="token", end_date=middle)
    wanted = {"entity_id": first["id"], "operation": "create", "actor_id": first["created_by"]}
    assert pick(log, wanted) == wanted
    assert "token" in [kind.value for kind in sdk.logs.get_entity_types()]
    sdk.refused(403, holder(sdk, permissions=["token:read"]).list_logs)
