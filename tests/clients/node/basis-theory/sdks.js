// Both Node SDKs behind one interface, so that each test runs against each.
import assert from "node:assert/strict";

import { BasisTheory } from "@basis-theory/basis-theory-js";
import { BasisTheoryApiError } from "@basis-theory/basis-theory-js/common/index.js";
import { BasisTheory as api, BasisTheoryClient } from "@basis-theory/node-sdk";

import { url } from "../support.js";

/** Has the v1 routes only, and no pagers. */
export async function basisTheoryJs(key) {
  // It switches to https for every host but this one.
  const apiBaseUrl = url.replace("127.0.0.1", "localhost");
  const client = await new BasisTheory().init(key, { apiBaseUrl, disableTelemetry: true });
  const { tokens, applications, applicationKeys } = client;
  return {
    tokens,
    applications,
    applicationKeys,
    sessions: client.sessions,
    get: (id) => tokens.retrieve(id),
    list: (query) => byNumber((page) => tokens.list({ ...query, page })),
    search: (request) => byNumber((page) => tokens.search({ ...request, page })),
    tokenize: (body) => client.tokenize(body),
    getApplication: (id) => applications.retrieve(id),
    ownApplication: () => applications.retrieveByKey(),
    listApplications: (query) => byNumber((page) => applications.list({ ...query, page })),
    listKeys: (id) => applicationKeys.get(id),
    getKey: (id, keyId) => applicationKeys.getById(id, keyId),
    permissions: client.permissions,
    proxy: client.proxy,
    proxies: client.proxies,
    getProxy: (id) => client.proxies.retrieve(id),
    ownTenant: () => client.tenants.retrieve(),
    listLogs: (query) => byNumber((page) => client.logs.list({ ...query, page })),
    async refused(status, call) {
      const error = await failure(call, BasisTheoryApiError);
      assert.equal(error.status, status);
      return error.data;
    },
  };
}

/** Has the v2 routes only. */
export async function nodeSdk(apiKey) {
  // Retries would hide a server fault.
  const client = new BasisTheoryClient({ baseUrl: url, apiKey, maxRetries: 0 });
  const { tokens, applications, applicationKeys } = client;
  const errors = {
    400: api.BadRequestError,
    401: api.UnauthorizedError,
    403: api.ForbiddenError,
    404: api.NotFoundError,
    409: api.ConflictError,
  };
  return {
    tokens,
    applications,
    applicationKeys,
    sessions: client.sessions,
    get: (id) => tokens.get(id),
    list: (query) => drain(tokens.listV2(query)),
    search: (request) => drain(tokens.searchV2(request)),
    tokenize: (body) => tokens.tokenize(body),
    getApplication: (id) => applications.get(id),
    ownApplication: () => applications.getByKey(),
    listApplications: (query) => drain(applications.list(query)),
    listKeys: (id) => applicationKeys.list(id),
    getKey: (id, keyId) => applicationKeys.get(id, keyId),
    permissions: client.permissions,
    webhooks: client.webhooks,
    proxies: client.proxies,
    getProxy: (id) => client.proxies.get(id),
    ownTenant: () => client.tenants.self.get(),
    listLogs: (query) => drain(client.logs.list(query)),
    refused: async (status, call) => (await failure(call, errors[status])).body,
  };
}

async function failure(call, type) {
  await assert.rejects(call, type);
  return call.catch((error) => error);
}

async function byNumber(fetchPage, page = 1) {
  const { data } = await fetchPage(page);
  return data.length ? [...data, ...(await byNumber(fetchPage, page + 1))] : [];
}

async function drain(pager) {
  const items = [];
  for await (const item of await pager) items.push(item);
  return items;
}
