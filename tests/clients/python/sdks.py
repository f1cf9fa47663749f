"""Both Python SDKs behind one interface, so that each test runs against each.

Replies pass through the SDK's own models before they become dicts.
"""

import json
from itertools import count

import basis_theory
import basistheory
import pytest
from basis_theory import errors
from basistheory import apis, exceptions, models
from basistheory.request_options import RequestOptions

from support import URL


class Basistheory:
    """`basistheory`, which has the v1 routes too but no pagers."""

    ERRORS = {
        400: exceptions.ApiException,
        401: exceptions.UnauthorizedException,
        403: exceptions.ForbiddenException,
        404: exceptions.NotFoundException,
        409: exceptions.ApiException,
    }

    def __init__(self, key):
        self.client = basistheory.ApiClient(basistheory.Configuration(host=URL, api_key=key))
        self.tokens = apis.TokensApi(self.client)
        self.applications = apis.ApplicationsApi(self.client)
        self.application_keys = apis.ApplicationKeysApi(self.client)
        self.logs = apis.LogsApi(self.client)

    def refused(self, status, call, *args, **kwargs):
        with pytest.raises(self.ERRORS[status]) as caught:
            call(*args, **kwargs)
        assert caught.value.status == status
        return json.loads(caught.value.body)

    def create(self, idempotency_key=None, **fields):
        options = RequestOptions(idempotency_key=idempotency_key)
        request = models.CreateTokenRequest(**fields)
        return self.tokens.create(request, request_options=options).to_dict()

    def get(self, id):
        return self.tokens.get_by_id(id).to_dict()

    def update(self, id, **fields):
        return self.tokens.update(id, models.UpdateTokenRequest(**fields)).to_dict()

    def delete(self, id):
        self.tokens.delete(id)

    def trace_id(self, id, sent):
        options = RequestOptions(correlation_id=sent)
        *_, headers = self.tokens.get_by_id(
            id, request_options=options, _return_http_data_only=False
        )
        return headers["bt-trace-id"]

    def tokenize(self, body):
        return apis.TokenizeApi(self.client).tokenize(body=body)

    def detokenize(self, body):
        # The SDK discards this reply unless it is asked for the raw one.
        reply = apis.DetokenizeApi(self.client).detokenize(body=body, _preload_content=False)
        return json.loads(reply.data)

    def list_by_metadata(self, metadata):
        return self._by_number(self.tokens.get, metadata=metadata, size=1)

    def list_v2(self, size):
        return self._by_cursor(lambda **start: self.tokens.get_v2(size=size, **start))

    def search_v2(self, **request):
        return self._by_cursor(
            lambda **start: self.tokens.search_v2(models.SearchTokensRequestV2(**request, **start))
        )

    def search(self, **request):
        return self.tokens.search(models.SearchTokensRequest(**request)).to_dict()

    def create_application(self, **fields):
        request = models.CreateApplicationRequest(**self._with_rules(fields))
        return self.applications.create(request).to_dict()

    def get_application(self, id):
        return self.applications.get_by_id(id).to_dict()

    def own_application(self):
        return self.applications.get_by_key().to_dict()

    def list_applications(self, **query):
        return self._by_number(self.applications.get, **query)

    def update_application(self, id, **fields):
        request = models.UpdateApplicationRequest(**self._with_rules(fields))
        return self.applications.update(id, request).to_dict()

    def list_keys(self, id):
        return [key.to_dict() for key in self.application_keys.get(id)]

    def get_key(self, id, key_id):
        return self.application_keys.get_by_id(id, key_id).to_dict()

    def own_tenant(self):
        return apis.TenantsApi(self.client).get().to_dict()

    def list_permissions(self, **query):
        return [found.to_dict() for found in apis.PermissionsApi(self.client).get(**query)]

    def list_logs(self, **query):
        return self._by_number(self.logs.get, **query)

    @staticmethod
    def _with_rules(fields):
        if "rules" not in fields:
            return fields
        return fields | {"rules": [models.AccessRule(**rule) for rule in fields["rules"]]}

    @staticmethod
    def _by_number(fetch, **query):
        items = []
        for page in count(1):
            data = fetch(page=page, **query).to_dict()["data"]
            if not data:
                return items
            items += data

    @staticmethod
    def _by_cursor(fetch):
        page = fetch().to_dict()
        items = page["data"]
        while (start := page["pagination"].get("next")) is not None:
            page = fetch(start=start).to_dict()
            items += page["data"]
        return items


class BasistheoryClient:
    """`basistheoryclient`, which has the v2 routes only."""

    ERRORS = {
        400: errors.BadRequestError,
        401: errors.UnauthorizedError,
        403: errors.ForbiddenError,
        404: errors.NotFoundError,
        409: errors.ConflictError,
    }

    def __init__(self, key):
        self.key = key
        client = self._connect()
        self.tokens = client.tokens
        self.applications = client.applications
        self.application_keys = client.application_keys
        self.logs = client.logs

    def refused(self, status, call, *args, **kwargs):
        with pytest.raises(self.ERRORS[status]) as caught:
            call(*args, **kwargs)
        body = caught.value.body
        return body if isinstance(body, dict) else body.dict()

    def create(self, **fields):
        return self.tokens.create(**fields).dict()

    def get(self, id):
        return self.tokens.get(id).dict()

    def update(self, id, **fields):
        return self.tokens.update(id, **fields).dict()

    def delete(self, id):
        self.tokens.delete(id)

    def trace_id(self, id, sent):
        tokens = self._connect(correlation_id=sent).tokens
        return tokens.with_raw_response.get(id).headers["bt-trace-id"]

    def tokenize(self, body):
        return self.tokens.tokenize(request=body)

    def detokenize(self, body):
        return self.tokens.detokenize(request=body)

    def list_by_metadata(self, metadata):
        return self.list_v2(metadata=metadata, size=1)

    def list_v2(self, **query):
        return [token.dict() for token in self.tokens.list_v2(**query)]

    def search_v2(self, **request):
        return [token.dict() for token in self.tokens.search_v2(**request)]

    def create_application(self, **fields):
        return self.applications.create(**fields).dict()

    def get_application(self, id):
        return self.applications.get(id).dict()

    def own_application(self):
        return self.applications.get_by_key().dict()

    def list_applications(self, **query):
        return [application.dict() for application in self.applications.list(**query)]

    def update_application(self, id, **fields):
        return self.applications.update(id, **fields).dict()

    def list_keys(self, id):
        return [key.dict() for key in self.application_keys.list(id)]

    def get_key(self, id, key_id):
        return self.application_keys.get(id, key_id).dict()

    def own_tenant(self):
        return self._connect().tenants.self_.get().dict()

    def list_permissions(self, **query):
        return [found.dict() for found in self._connect().permissions.list(**query)]

    def list_logs(self, **query):
        return [log.dict() for log in self.logs.list(**query)]

    def _connect(self, **options):
        # Retries would hide a server fault, and they make every expected 409 slow.
        return basis_theory.BasisTheory(base_url=URL, api_key=self.key, max_retries=0, **options)
