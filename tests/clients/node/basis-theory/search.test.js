import assert from "node:assert/strict";

import { ids } from "../support.js";
import { cases, loadCorpus, testBoth, testWith } from "./fixtures.js";
import { basisTheoryJs, nodeSdk } from "./sdks.js";

testBoth("a list filters by metadata", async (sdk) => {
  await loadCorpus(sdk);
  for (const [metadata, expected] of cases.filters) {
    assert.deepEqual(ids(await sdk.list({ metadata, size: 1 })), expected);
  }
});

testBoth("a list pages to the end", async (sdk) => {
  const all = ids(await loadCorpus(sdk));
  for (const size of [1, 2, 5, 100]) assert.deepEqual(ids(await sdk.list({ size })), all);
});

for (const [connect, searches] of [
  [basisTheoryJs, "v1 searches"],
  [nodeSdk, "v2 searches"],
]) {
  testWith(connect, searches, async (sdk) => {
    await loadCorpus(sdk);
    for (const [query, expected] of Object.entries(cases[searches])) {
      assert.deepEqual(ids(await sdk.search({ query, size: 1 })), expected, query);
    }
    assert.ok((await sdk.refused(400, sdk.search({ query: "type:(" }))).errors.query);
  });
}

testWith(basisTheoryJs, "a v1 page has totals, and a list takes several filters", async (sdk) => {
  await loadCorpus(sdk);
  const { pagination } = await sdk.tokens.search({ query: 'container:"/pii/*"', page: 2, size: 2 });
  assert.deepEqual(pagination, { totalItems: 3, totalPages: 2, pageNumber: 2, pageSize: 2 });
  assert.deepEqual(ids(await sdk.list({ metadata: { plan: "GOLD plus", user_id: "u1" } })), [
    "ann",
  ]);
  assert.deepEqual(ids(await sdk.list({ id: ["ann", "visa", "unknown"] })), ["visa", "ann"]);
  assert.deepEqual(ids(await sdk.list({ type: ["card_number", "token"] })), [
    "plain",
    "note",
    "visa",
  ]);
});

testWith(nodeSdk, "a v2 list filters by field", async (sdk) => {
  const [{ fingerprint }] = await loadCorpus(sdk);
  assert.deepEqual(ids(await sdk.list({ container: "/pii/", type: "token" })), ["note"]);
  assert.deepEqual(ids(await sdk.list({ fingerprint })), ["plain", "note"]);
});
