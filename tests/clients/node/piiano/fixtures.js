import { test } from "node:test";

import { VaultClient } from "@piiano/vault-client";

import { newTenant, url } from "../support.js";
import { assertEntry } from "./shapes.js";

export const ANN = { name: "Ann", email: "ann@example.com" };
export const BOB = { name: "Bob", email: "bob@example.com" };
export const UNKNOWN_ID = "7c1e0b52-9d3a-4f60-8a11-5be2c07d4e90";
export const [HOUR, DAY] = [3600, 86400];
export const ARCHIVED = { options: ["archived"] };

const TYPES = { name: "NAME", email: "EMAIL", ssn: "SSN", card: "CC_NUMBER", age: "INTEGER" };
export const PEOPLE = {
  name: "people",
  type: "PERSONS",
  properties: Object.entries(TYPES).map(([name, data_type_name]) => ({
    name,
    data_type_name,
    is_nullable: true,
  })),
};

export const tokenIds = (entries) => entries.map((entry) => entry.token_id);

/** An item to tokenize: these fields, or the email of the object with this id. */
export function item(type, source, more) {
  const stored = { object: { id: source }, props: ["email"] };
  return {
    type,
    ...(typeof source === "string" ? stored : { object: { fields: source } }),
    ...more,
  };
}

/** The client, with a collection and a reason filled in wherever a call gives none. */
export function connect(apiKey, collection = PEOPLE.name) {
  const client = new VaultClient({ vaultURL: url, apiKey });
  const withDefaults = (service) =>
    new Proxy(service, {
      get: (_, method) => (params) =>
        service[method]({ collection, reason: "AppFunctionality", ...params }),
    });
  const [tokens, objects] = [client.tokens, client.objects].map(withDefaults);

  async function search(requestBody, params) {
    const entries = await tokens.searchTokens({ requestBody, ...params });
    for (const entry of entries) assertEntry(entry, params?.options);
    return entries;
  }

  return {
    apiKey,
    client,
    tokens,
    objects,
    search,
    find: async (query, params) => tokenIds(await search(query, params)),
    entry: async (id, params) => (await search({ token_ids: [id] }, params))[0],
    add: async (requestBody, params) => (await objects.addObject({ requestBody, ...params })).id,
    get: (id, params) => objects.getObjectById({ id, props: ["name", "email"], ...params }),
    change: (id, requestBody, params) => objects.updateObjectById({ id, requestBody, ...params }),
    tokenize: async (requestBody, params) =>
      tokenIds(await tokens.tokenize({ requestBody, ...params })),
    update: (id, requestBody, params) =>
      tokens.updateTokens({ tokenIds: [id], requestBody, ...params }),
    values: async (id, params) =>
      (await tokens.detokenize({ tokenIds: [id], ...params }))[0]?.fields,
  };
}

/** Runs `body` as the admin of a tenant that has only the empty collection `people`. */
export function testVault(name, body) {
  test(`piiano: ${name}`, async () => {
    const vault = connect(await newTenant());
    await vault.client.collections.addCollection({ requestBody: PEOPLE });
    await body(vault);
  });
}

export async function secondCollection({ client, apiKey }) {
  await client.collections.addCollection({ requestBody: { ...PEOPLE, name: "staff" } });
  return connect(apiKey, "staff");
}
