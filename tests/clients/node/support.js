import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";

// No default: an SDK without a base URL would call somebody else's server.
export const url = process.env.TOKENVAULT_URL;
assert.ok(url, "TOKENVAULT_URL is not set; start these tests with tests/clients/run");

export const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

export const ids = (items) => items.map((item) => item.id);

/** Compares only the members that `expected` has. */
export function assertHas(actual, expected) {
  const shared = Object.keys(expected).map((key) => [key, actual[key]]);
  assert.deepEqual(Object.fromEntries(shared), expected);
}

/** Calls a route that the SDK under test does not have. */
export async function post(key, path, body) {
  const reply = await fetch(url + path, {
    method: "POST",
    headers: { Authorization: `Bearer ${key}`, "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });
  return { status: reply.status, body: await reply.json() };
}

/** The admin key of an empty tenant. */
export async function newTenant(settings = {}) {
  const name = `t${randomBytes(5).toString("hex")}`;
  const reply = await post(process.env.TOKENVAULT_API_KEY, "/vault/v1/tenants", { name, settings });
  assert.equal(reply.status, 201);
  return reply.body.admin_key;
}
