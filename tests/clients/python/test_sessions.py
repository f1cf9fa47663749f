"""A page asks for a session and its server authorizes it, with both of the vendor's SDKs."""

import basis_theory
import basistheory
import pytest
from basis_theory import errors
from basistheory import apis, exceptions, models

from support import URL


def connect(key):
    return basis_theory.BasisTheory(base_url=URL, api_key=key, max_retries=0)


@pytest.fixture
def scene(tenant_key):
    """A public key, and the ids of two tokens."""
    admin = connect(tenant_key)
    page = admin.applications.create(name="page", type="public", permissions=["token:create"])
    return page.key, *(admin.tokens.create(type="token", data=it).id for it in ["own", "other"])


def rule_for(token):
    condition = {"attribute": "id", "operator": "equals", "value": token}
    rule = {"description": "one", "priority": 1, "transform": "reveal"}
    return rule | {"permissions": ["token:read"], "conditions": [condition]}


def test_basistheoryclient_authorizes_a_session(tenant_key, scene):
    public, own, other = scene
    session = connect(public).sessions.create()
    tokens = connect(session.session_key).tokens
    with pytest.raises(errors.UnauthorizedError):
        tokens.get(own)
    terms = {"nonce": session.nonce, "expires_at": session.expires_at.isoformat()}
    connect(tenant_key).sessions.authorize(**terms, rules=[rule_for(own)])
    assert tokens.get(own).data == "own"
    with pytest.raises(errors.ForbiddenError):
        tokens.get(other)
    with pytest.raises(errors.ConflictError):
        connect(tenant_key).sessions.authorize(**terms, permissions=["token:read"])


def test_basistheory_authorizes_a_session(tenant_key, scene):
    def client(key):
        return basistheory.ApiClient(basistheory.Configuration(host=URL, api_key=key))

    public, own, other = scene
    session = apis.SessionsApi(client(public)).create()
    rule = rule_for(own)
    rule["conditions"] = [models.Condition(**rule["conditions"][0])]
    request = models.AuthorizeSessionRequest(nonce=session.nonce, rules=[models.AccessRule(**rule)])
    apis.SessionsApi(client(tenant_key)).authorize(request)
    tokens = apis.TokensApi(client(session.session_key))
    assert tokens.get_by_id(own).data == "own"
    with pytest.raises(exceptions.ForbiddenException):
        tokens.get_by_id(other)
