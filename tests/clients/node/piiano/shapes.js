// The client validates nothing, so the shapes of replies are checked here.
import assert from "node:assert/strict";

import { ApiError } from "@piiano/vault-client";

import { UUID } from "../support.js";

export const TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z$/;

/** Each code's status, and its message where Piiano's wording is known. */
const ERRORS = {
  PV1001: [400, /^The access reason is missing\.$/],
  PV1002: [400],
  PV1004: [404, /^The collection is not found\.$/],
  PV1005: [401, /^The request is unauthorized\.$/],
  PV1006: [403, /^The operation is forbidden due to a policy violation\.$/],
  PV1007: [403, /^The operation is forbidden due to missing capabilities\.$/],
  PV1008: [400],
  PV1011: [401],
  PV1012: [400],
  PV2001: [501, /^This operation is not implemented\.$/],
  PV2021: [403],
  PV3003: [404, /^One or more values are invalid\.$/],
  PV3004: [404],
  PV3005: [404, /^One or more Objects is not found: \S+\. For more details, view the logs\.$/],
  PV3009: [404, /^The token is not found\.$/],
  PV3087: [404, /^One or more token IDs not found\.$/],
};

export function assertKeys(object, required, optional = []) {
  const keys = Object.keys(object).filter((key) => !optional.includes(key));
  assert.deepEqual(keys.sort(), required.toSorted());
}

/** `expected` is an error code, or a status where no code is documented. Gives the context. */
export async function refused(expected, call) {
  await assert.rejects(call, ApiError);
  const { status, body } = await call.catch((error) => error);
  const [expectedStatus, message = /./] = ERRORS[expected] ?? [expected];
  assert.equal(status, expectedStatus, JSON.stringify(body));
  assertKeys(body, ["error_code", "message", "context", "error_url"]);
  assert.ok(body.error_url.endsWith(`/api/error-codes#${body.error_code}`));
  assert.match(body.error_code, expected in ERRORS ? new RegExp(`^${expected}$`) : /^PV\d{4}$/);
  assert.match(body.message, message);
  for (const value of Object.values(body.context)) {
    assert.ok(typeof value === "string" || body.error_code === "PV1001");
  }
  return body.context;
}

export function assertEntry(entry, options = []) {
  const agg = options.includes("include_aggregated_data") ? ["agg"] : [];
  assertKeys(entry, ["token_id", "type", "scope", "tokens", ...agg]);
  if (entry.agg) assertKeys(entry.agg, ["max_effective_expiration_time"]);
  assert.ok(entry.tokens.length > 0);
  for (const record of entry.tokens) {
    const expiries = ["expiration_time", "effective_expiration_time"];
    assertKeys(
      record,
      ["creation_time", "tags", ...expiries],
      ["object_id", "effective_tenant_id"],
    );
    assert.match(record.creation_time, TIME);
    for (const key of expiries) if (record[key] !== null) assert.match(record[key], TIME);
    if ("object_id" in record) assert.match(record.object_id, UUID);
    assert.ok(record.tags.every((tag) => typeof tag === "string"));
  }
}

export function assertSecondsAhead(time, seconds) {
  assert.match(time, TIME);
  const ahead = (Date.parse(time) - Date.now()) / 1000;
  assert.ok(Math.abs(ahead - seconds) < 120, `${time} is not ${seconds} s from now`);
}
