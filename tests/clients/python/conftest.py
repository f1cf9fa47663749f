import os
import secrets

import httpx
import pytest

from sdks import Basistheory, BasistheoryClient
from support import CASES, URL


@pytest.fixture
def tenant_key():
    """The admin key of an empty tenant."""
    reply = httpx.post(
        f"{URL}/vault/v1/tenants",
        headers={"Authorization": f"Bearer {os.environ['TOKENVAULT_API_KEY']}"},
        json={"name": f"t{secrets.token_hex(5)}"},
    )
    return reply.raise_for_status().json()["admin_key"]


@pytest.fixture(params=[Basistheory, BasistheoryClient])
def sdk(request, tenant_key):
    return request.param(tenant_key)


@pytest.fixture
def corpus(sdk):
    """The shared tokens, newest first as lists give them."""
    return [sdk.create(**request) for request in CASES["corpus"]][::-1]
