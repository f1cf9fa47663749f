"""Generated calls are mostly refused, so every operation also gets one that must succeed.

Bodies and parameters are the document's own examples. A reply may hold no member that its
schema lacks, which is stricter than the document is towards clients.
"""

import os

import requests
import schemathesis
from schemathesis.specs.openapi import checks

URL = os.environ["TOKENVAULT_URL"]
KEY = {"Authorization": "Bearer " + os.environ["TOKENVAULT_API_KEY"]}
HOOK = os.environ["RECEIVER_URL"]
CHECKS = [
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]
schemathesis.serializer.alias("application/toml", "text/plain")


def closed(node):
    if isinstance(node, list):
        return [closed(item) for item in node]
    if not isinstance(node, dict):
        return node
    node = {name: closed(member) for name, member in node.items()}
    if node.get("type") in ("object", ["object", "null"]) and "properties" in node:
        node.setdefault("unevaluatedProperties", False)
    return node


class Tour:
    def __init__(self):
        document = requests.get(URL + "/openapi.json", timeout=10).json()
        self.schema = schemathesis.openapi.from_dict(closed(document))
        self.operations = {
            operation["operationId"]: (path, method, operation)
            for path, methods in document["paths"].items()
            for method, operation in methods.items()
        }
        self.unvisited = set(self.operations)

    def __call__(self, name, body=None, refusal=None, key_used=None, **given):
        path, method, operation = self.operations[name]
        values = {"path": {}, "query": {}}
        for parameter in operation["parameters"]:
            value = given.get(parameter.get("name"), parameter.get("example"))
            if value is not None:
                values[parameter["in"]][parameter["name"]] = value
        sent = {}
        if "requestBody" in operation:
            media_type, content = next(iter(operation["requestBody"]["content"].items()))
            sent = {"media_type": media_type, "body": body or content["example"]}
        case = self.schema[path][method].Case(
            path_parameters=values["path"], query=values["query"], **sent
        )
        headers = {} if operation.get("security") == [] else key_used or KEY
        reply = case.call(base_url=URL, headers=headers)
        assert reply.status_code == refusal if refusal else reply.status_code < 300, reply.text
        case.validate_response(reply, checks=CHECKS)
        self.unvisited.discard(name)
        return reply.json() if reply.headers.get("content-type") == ["application/json"] else None


def test_every_operation_can_succeed_with_the_reply_it_describes():
    tour = Tour()
    for api, prefix in [
        (basis_theory, "basis_theory"),
        (gateway, "mastercard_gateway"),
        (piiano, "piiano"),
        (keyless, "node"),
        (native, "native"),
    ]:
        api(lambda name, prefix=prefix, **given: tour(f"{prefix}_{name}", **given))
    page = {"name": "page", "type": "public", "permissions": ["token:create"]}
    key = tour("basis_theory_post_applications", page | {"allowed_origins": [URL]})["key"]
    tour("node_get_collect_form", key=key, origin=URL)
    nonce = tour("basis_theory_post_sessions", key_used={"BT-API-KEY": key})["nonce"]
    tour("basis_theory_post_sessions_authorize", {"nonce": nonce, "permissions": ["token:read"]})
    assert not tour.unvisited


def keyless(call):
    for name in [
        "healthz",
        "readyz",
        "metrics",
        "openapi_json",
        "vault_v1_openapi_json",
        "collect_js",
    ]:
        call(f"get_{name}")
    for service in ["ctl", "data"]:
        call(f"get_api_pvlt_1_0_{service}_info_health")


def native(call):
    token = call("post_events")["results"][0]["token_id"]
    owned = {"data": "a secret", "object_id": "employee-17"}
    call("post_events", body={"type": "token.created", "token": owned})
    call("get_tokens_id", id=token)
    call("get_tokens_id_history", id=token)
    call("post_subscriptions", body={"name": "name", "url": HOOK})
    call("get_subscriptions")
    # The embedded log has no inbox.
    call("post_rejected_sequence_retry", refusal=404)
    call("delete_rejected_sequence", refusal=404)
    for method in ["patch", "get", "delete"]:
        call(f"{method}_subscriptions_name")
    for name in [
        "post_search",
        "get_stats_expiry",
        "get_stats_count",
        "put_indexes_name",
        "get_indexes",
        "get_indexes_name",
        "delete_indexes_name",
        "put_views_name",
        "get_views",
        "get_views_name",
        "delete_views_name",
        "post_sessions",
        "put_issuers_name",
        "get_issuers",
        "get_issuers_name",
        "delete_issuers_name",
        "post_export",
        "post_tokens_lookup",
        "post_revert",
        "post_subjects_hold",
        "post_subjects_report",
        "post_subjects_release",
        "post_subjects_erase",
        "get_changes",
        "get_status",
        "get_caller",
        "post_interpret",
        "get_audit",
        "get_inbox_key",
        "get_rejected",
    ]:
        call(name)
    for name in [
        "post_tenants",
        "get_tenants",
        "patch_tenants_name",
        "delete_tenants_name",
        "post_rebuild",
    ]:
        call(name)


def basis_theory(call):
    token = call("post_tokens")["id"]
    call("post_tokenize")
    call("post_detokenize", body={"card": f"{{{{ {token} }}}}"})
    for name in ["get_tokens", "post_tokens_search", "get_v2_tokens", "post_v2_tokens_search"]:
        call(name)
    for method in ["patch", "get", "delete"]:
        call(f"{method}_tokens_id", id=token)

    fields = {"name": "Billing", "url": HOOK, "events": ["token.deleted"]}
    webhook = call("post_webhooks", body=fields)["id"]
    for name in ["get_webhooks", "get_webhooks_event_types", "get_ping"]:
        call(name)
    for method in ["put", "get", "delete"]:
        call(f"{method}_webhooks_id", id=webhook, body=fields)

    fields = {"name": "Processor", "destination_url": HOOK}
    proxy = call("post_proxies", body=fields)
    call("get_proxies")
    for method in ["get", "post", "put", "patch", "delete"]:
        for name in ["proxy", "proxy_path"]:
            call(f"{method}_{name}", path="charges", **{"bt-proxy-key": proxy["key"]})
    for method in ["put", "patch", "get", "delete"]:
        call(f"{method}_proxies_id", id=proxy["id"], body=fields)

    application = call("post_applications")["id"]
    call("get_applications")
    for name in ["applications_key", "tenants_self", "permissions", "logs", "logs_entity_types"]:
        call(f"get_{name}")
    call("post_applications_id_regenerate", id=application)
    key = call("post_applications_id_keys", id=application)["id"]
    call("get_applications_id_keys", id=application)
    for method in ["get", "delete"]:
        call(f"{method}_applications_id_keys_key_id", id=application, key_id=key)
    for method in ["put", "get", "delete"]:
        call(f"{method}_applications_id", id=application)


def gateway(call):
    session = call("post_session")["session"]["id"]
    for method in ["put", "get"]:
        call(f"{method}_session_id", id=session)
    token = call("post_token")["token"]
    for provided in [
        {"type": "GIFT_CARD", "provided": {"giftCard": {"number": "123456789012", "pin": "1234"}}},
        {
            "type": "ACH",
            "provided": {
                "ach": {
                    "routingNumber": "021000322",
                    "bankAccountNumber": "000123456789",
                    "bankAccountHolder": "Ann",
                    "accountType": "CONSUMER_SAVINGS",
                    "secCode": "WEB",
                }
            },
        },
    ]:
        call("post_token", body={"sourceOfFunds": provided})
    call("get_tokensearch")
    call("get_tokensearch", version=32, limit=1)
    for method in ["put", "get", "delete"]:
        call(f"{method}_token_id", id=token)


def piiano(call):
    def data(method, name, **given):
        return call(f"{method}_data_collections_collection_{name}", **given)

    for name in [
        "post_ctl_collections",
        "delete_ctl_collections_collection",
        "post_ctl_collections",
    ]:
        call(name)
    for name in ["get_ctl_collections", "get_ctl_collections_collection"]:
        call(name)
    for method in ["post", "get", "delete"]:
        call(f"{method}_ctl_collections_collection_properties_property")
    call("get_ctl_collections_collection_properties", options="show_builtins")
    call("get_system_info_version")
    for name in ["post_ctl_iam_conf", "get_ctl_iam_conf", "post_ctl_iam_user_regen"]:
        call(name)

    person = data("post", "objects")["id"]
    added = [{"id": data("post", "bulk_objects")["results"][0]["id"]}]
    for method in ["patch", "delete"]:
        data(method, "bulk_objects", body=added)
    data("get", "objects", options="unsafe")
    data("post", "query_objects", props="email")
    data("get", "objects_id", id=person, props="email")
    data("patch", "objects_id", id=person)
    data("delete", "objects_id", id=person)

    token = data("post", "tokens", transaction_id="first")[0]["token_id"]
    data("get", "transaction_id_id", id="first")
    data("post", "query_tokens", options="include_aggregated_data")
    data("get", "tokens", token_ids=token, options="include_metadata")
    data("get", "count_tokens")
    data("patch", "tokens", token_ids=token)
    data("delete", "tokens", token_ids=data("post", "rotate_tokens", token_ids=token)[token])
