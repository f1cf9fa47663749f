import assert from "node:assert/strict";

import { assertHas, ids, UUID } from "../support.js";
import { camel, cases, newApplication, testBoth, testWith } from "./fixtures.js";
import { basisTheoryJs, nodeSdk } from "./sdks.js";

const [ssn, card, bank] = ["ssn", "card", "bank"].map((name) => cases.creates[name].request);
const newReader = async (sdk, connect) =>
  connect((await newApplication(sdk, { permissions: ["token:read"] })).key);

for (const [name, { request, reply, masked }] of Object.entries(cases.creates)) {
  testBoth(`a token gets its defaults and its mask: ${name}`, async (sdk, connect) => {
    const token = await sdk.tokens.create(camel(request));
    assertHas(token, { type: request.type, ...camel(reply) });
    for (const field of ["id", "tenantId", "createdBy"]) assert.match(token[field], UUID);
    assert.ok(Math.abs(Date.now() - new Date(token.createdAt)) < 300_000);
    assert.match(token.fingerprint, /^[A-Za-z0-9]+$/);
    assertHas(await sdk.get(token.id), camel(reply));
    const reader = await newReader(sdk, connect);
    assert.deepEqual((await reader.get(token.id)).data, masked ?? undefined);
  });
}

testBoth("cards and banks are summarised", async ({ tokens }) => {
  const summary = { bin: "42424242", last4: "4242", expirationYear: 2048, brand: "visa" };
  assertHas((await tokens.create(card)).card, summary);
  assertHas((await tokens.create(bank)).bank, {
    routingNumber: "021000021",
    accountNumberLast4: "7890",
  });
});

testBoth("an id is a literal or an alias", async (sdk) => {
  for (const [id, pattern] of Object.entries(cases.ids)) {
    const token = await sdk.tokens.create({ id, type: "token", data: "111-22-3333" });
    assert.match(token.id, new RegExp(pattern));
    assert.equal((await sdk.get(token.id)).data, "111-22-3333");
  }
});

testBoth("an expiry takes several forms", async ({ tokens }) => {
  for (const [expiresAt, expected] of Object.entries(cases.expiries)) {
    const token = await tokens.create({ ...ssn, expiresAt });
    assert.deepEqual(new Date(token.expiresAt), new Date(expected), expiresAt);
  }
});

testBoth("deduplication returns the first token unchanged", async ({ tokens }) => {
  const first = await tokens.create({ ...ssn, metadata: { from: "web" } });
  const same = { ...ssn, data: "123456789", metadata: { from: "shop" } };
  const again = await tokens.create({ ...same, deduplicateToken: true });
  assertHas(again, { id: first.id, metadata: { from: "web" } });
  assert.equal((again.extras ?? again._extras).deduplicated, true);
  const other = await tokens.create(same);
  assert.notEqual(other.id, first.id);
  assert.equal(other.fingerprint, first.fingerprint);
});

testBoth("a patch merges data and metadata and replaces the rest", async (sdk) => {
  const fields = { data: { a: "x", b: "y" }, metadata: { keep: "k", edit: "old" } };
  const token = await sdk.tokens.create({ type: "token", ...fields });
  const changed = await sdk.tokens.update(token.id, {
    data: { b: null, c: "z" },
    metadata: { edit: "new" },
    containers: ["/moved/"],
    searchIndexes: ["{{ data.c }}"],
  });
  assertHas(changed, {
    data: { a: "x", c: "z" },
    metadata: { keep: "k", edit: "new" },
    containers: ["/moved/"],
  });
  assert.notEqual(changed.fingerprint, token.fingerprint);
  assert.ok(new Date(changed.modifiedAt) >= new Date(token.createdAt));
  assert.deepEqual(ids(await sdk.search({ query: "data:z" })), [token.id]);
});

testBoth("a deleted token is not found", async (sdk) => {
  const { id } = await sdk.tokens.create(ssn);
  await sdk.tokens.delete(id);
  assertHas(await sdk.refused(404, sdk.get(id)), { status: 404 });
  await sdk.refused(404, sdk.tokens.update(id, { metadata: { a: "b" } }));
  await sdk.refused(404, sdk.tokens.delete(id));
  assert.deepEqual(await sdk.search({ query: "data:6789" }), []);
});

testBoth("tokenize mirrors the body, and one bad token fails all", async (sdk) => {
  await sdk.refused(400, sdk.tokenize({ good: "Ann", bad: cases.invalid.data }));
  assert.deepEqual(await sdk.list({}), []);
  const made = await sdk.tokenize({ name: "Ann", cards: [card] });
  assert.equal((await sdk.get(made.name)).data, "Ann");
  assertHas(made.cards[0], { type: "card", data: cases.creates.card.reply.data });
});

testWith(nodeSdk, "detokenize evaluates expressions", async ({ tokens, refused }) => {
  const { id } = await tokens.create({ ...card, id: "visa" });
  const body = {
    all: "{{ visa }}",
    pan: "{{ visa | json: '$.number' }}",
    token: "{{ token: visa }}",
  };
  const { token, ...data } = await tokens.detokenize(body);
  assert.deepEqual(data, { all: cases.creates.card.reply.data, pan: card.data.number });
  assertHas(token, { id, type: "card" });
  await refused(400, tokens.detokenize({ x: "{{ unknown }}" }));
});

testBoth("an idempotency key replays a success only", async ({ tokens, refused }) => {
  const once = { idempotencyKey: "once" };
  await refused(400, tokens.create(cases.invalid.data, once));
  const first = await tokens.create(ssn, once);
  await refused(409, tokens.create(card, once));
  assert.deepEqual(await tokens.create(ssn, once), first);
  assert.notEqual((await tokens.create(ssn, { idempotencyKey: "twice" })).id, first.id);
});

testWith(nodeSdk, "a trace id is made or echoed", async ({ tokens }) => {
  const traceId = async (options) =>
    (await tokens.create(ssn, options).withRawResponse()).rawResponse.headers.get("bt-trace-id");
  assert.notEqual(await traceId(), await traceId());
  assert.equal(await traceId({ correlationId: "trace-1" }), "trace-1");
});

testWith(basisTheoryJs, "a trace id is echoed, on an error too", async ({ tokens, refused }) => {
  // The SDK shows no response headers, but its HTTP client does.
  let echoed;
  tokens.client.defaults.transformResponse.push((body, headers) => {
    echoed = headers["bt-trace-id"];
    return body;
  });
  await refused(404, tokens.retrieve("unknown", { correlationId: "trace-1" }));
  assert.equal(echoed, "trace-1");
});

testBoth("a 400 names the field", async ({ tokens, refused }) => {
  // basis-theory-js respells the name: `data.number` arrives as `dataNumber`.
  const letters = (name) => name.toLowerCase().replace(/[^a-z]/g, "");
  for (const [field, request] of Object.entries(cases.invalid)) {
    const { errors } = await refused(400, tokens.create(camel(request)));
    assert.deepEqual(Object.keys(errors).map(letters), [letters(field)]);
  }
});

testBoth("an unknown key, a missing right and a taken id are told apart", async (sdk, connect) => {
  const { id } = await sdk.tokens.create(ssn);
  const [stranger, reader] = [await connect("key_unknown"), await newReader(sdk, connect)];
  assertHas(await sdk.refused(401, stranger.get(id)), { status: 401 });
  assertHas(await sdk.refused(403, reader.tokens.delete(id)), { status: 403 });
  assertHas(await sdk.refused(409, sdk.tokens.create({ ...ssn, id })), { status: 409 });
});
