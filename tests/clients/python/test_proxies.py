"""Pre-configured proxies, as both of the vendor's SDKs manage them."""

import os

import basis_theory
import basistheory
import pytest
from basis_theory import errors
from basistheory import apis, exceptions, models

from support import URL

DESTINATION = os.environ["RECEIVER_URL"].replace("http", "https")
FIELDS = {"name": "Processor", "destination_url": DESTINATION}
MASK = {"type": "mask", "matcher": "regex", "expression": r"(\d{12})\d{4}", "replacement": "*"}


def test_basistheoryclient_manages_a_proxy(tenant_key):
    proxies = basis_theory.BasisTheory(base_url=URL, api_key=tenant_key, max_retries=0).proxies
    made = proxies.create(**FIELDS, configuration={"A": "1"}, response_transforms=[MASK])
    assert (made.require_auth, made.response_transforms[0].replacement) == (True, "*")
    proxies.patch(made.id, configuration={"B": "2"})
    assert proxies.get(made.id).configuration == {"A": "1", "B": "2"}
    replaced = proxies.update(made.id, **FIELDS)
    assert (replaced.key, replaced.response_transforms) == (made.key, [])
    assert list(proxies.list()) == [replaced]
    assert proxies.update(made.id, **FIELDS, require_auth=False).require_auth is False
    proxies.delete(made.id)
    with pytest.raises(errors.NotFoundError):
        proxies.get(made.id)


def test_basistheory_manages_a_proxy(tenant_key):
    client = basistheory.ApiClient(basistheory.Configuration(host=URL, api_key=tenant_key))
    proxies = apis.ProxiesApi(client)
    mask = models.ProxyTransform(**MASK)
    made = proxies.create(models.CreateProxyRequest(**FIELDS, response_transform=mask))
    proxies.patch(made.id, models.PatchProxyRequest(name="Issuer"))
    assert [proxy.key for proxy in proxies.get(name="issuer").data] == [made.key]
    proxies.update(made.id, models.UpdateProxyRequest(**FIELDS, configuration={"A": "1"}))
    assert proxies.get_by_id(made.id).configuration == {"A": "1"}
    code = models.ProxyTransform(code="module.exports = () => {}")
    with pytest.raises(exceptions.ApiException, match="code transforms"):
        proxies.create(models.CreateProxyRequest(**FIELDS, response_transform=code))
    proxies.delete(made.id)
    assert proxies.get().data == []
