import assert from "node:assert/strict";

import { assertHas } from "../support.js";
import {
  ANN,
  ARCHIVED,
  BOB,
  connect,
  DAY,
  HOUR,
  item,
  secondCollection,
  testVault,
  UNKNOWN_ID,
} from "./fixtures.js";
import { assertSecondsAhead, refused } from "./shapes.js";

async function load(vault) {
  const [ann, bob] = [await vault.add(ANN), await vault.add(BOB)];
  await vault.tokenize([
    item("randomized", ann, { token_id: "ann-1", tags: ["red", "big"] }),
    item("randomized", bob, { token_id: "bob-1", tags: ["red"] }),
    item("pointer", ann, { token_id: "ann-2", tags: ["a,b"] }),
    item("randomized", BOB, { token_id: "loose", tags: ["big"] }),
  ]);
  return { ann, bob };
}

testVault("an entry has the token's metadata and none of its values", async (vault) => {
  const ann = await vault.add({ ...ANN, _tenant_id: "t1" }, { expirationSecs: `${HOUR}` });
  const [id] = await vault.tokenize([item("pci", ann, { tags: ["cards"] })]);
  const entry = await vault.entry(id, { options: ["include_aggregated_data"] });
  const [{ creation_time, effective_expiration_time }] = entry.tokens;
  assertSecondsAhead(creation_time, 0);
  assertSecondsAhead(effective_expiration_time, HOUR);
  const times = { creation_time, expiration_time: null, effective_expiration_time };
  assert.deepEqual(entry, {
    token_id: id,
    type: "pci",
    scope: "default",
    agg: { max_effective_expiration_time: effective_expiration_time },
    tokens: [{ ...times, object_id: ann, effective_tenant_id: "t1", tags: ["cards"] }],
  });
});

testVault("ids match with OR, tags and lists with AND, oldest first", async (vault) => {
  const { ann, bob } = await load(vault);
  for (const [query, expected] of [
    [{ token_ids: ["loose", "unknown", "ann-1"] }, ["ann-1", "loose"]],
    [{ token_ids: ["ann-1,loose"] }, []],
    [{ object_ids: [bob, ann] }, ["ann-1", "bob-1", "ann-2"]],
    [{ tags: ["red"] }, ["ann-1", "bob-1"]],
    [{ tags: ["red", "big"] }, ["ann-1"]],
    [{ tags: ["RED"] }, []],
    [{ tags: ["a,b"] }, ["ann-2"]],
    [{ tags: ["big"], object_ids: [ann], token_ids: [] }, ["ann-1"]],
    [{ token_ids: ["bob-1"], object_ids: [ann] }, []],
  ]) {
    assert.deepEqual(await vault.find(query), expected, JSON.stringify(query));
  }
});

testVault("a search stays within its collection", async (vault) => {
  const { ann } = await load(vault);
  const staff = await secondCollection(vault);
  assert.deepEqual(await staff.find({ tags: ["red"] }), []);
  assert.deepEqual(await staff.find({ token_ids: ["ann-1"] }), []);
  await refused("PV3005", staff.find({ object_ids: [ann] }));
});

testVault("the archived option gives archived tokens only", async (vault) => {
  await load(vault);
  await vault.update("ann-1", {}, { expirationSecs: "0" });
  assert.deepEqual(await vault.find({ tags: ["red"] }, { options: [] }), ["bob-1"]);
  const both = { options: ["archived", "include_aggregated_data"] };
  assert.deepEqual(await vault.find({ tags: ["red"] }, both), ["ann-1"]);
  assertSecondsAhead((await vault.entry("ann-1", ARCHIVED)).tokens[0].expiration_time, 0);
});

testVault("a shared id shows the matching records, but everyone's tags and agg", async (vault) => {
  const [ann, twin] = [await vault.add(ANN), await vault.add(ANN)];
  const [id] = await vault.tokenize([item("pci", ann, { tags: ["a"] })], {
    expirationSecs: `${HOUR}`,
  });
  await vault.tokenize([item("pci", twin, { tags: ["b"] })], { expirationSecs: `${DAY}` });
  assert.deepEqual(
    (await vault.entry(id)).tokens.map((record) => record.object_id),
    [ann, twin],
  );

  const [entry] = await vault.search(
    { object_ids: [ann] },
    { options: ["include_aggregated_data"] },
  );
  assert.equal(entry.tokens.length, 1);
  assertHas(entry.tokens[0], { object_id: ann });
  assert.deepEqual(entry.tokens[0].tags.sort(), ["a", "b"]);
  assertSecondsAhead(entry.tokens[0].expiration_time, HOUR);
  assertSecondsAhead(entry.agg.max_effective_expiration_time, DAY);
  assert.deepEqual(await vault.find({ tags: ["a", "b"] }), [id]);
});

testVault("a search states a known reason", async (vault) => {
  await load(vault);
  const find = (params) => vault.find({ token_ids: ["loose"] }, params);
  for (const params of [
    { reason: "DataSubjectRequest" },
    { reason: "Other", adhocReason: "a court order & more" },
    { customAudit: "ticket 7", reloadCache: true },
    { reloadCache: false },
  ]) {
    assert.deepEqual(await find(params), ["loose"]);
  }
  assert.deepEqual(await refused("PV1001", find({ reason: undefined })), { reason: null });
  await refused("PV1001", find({ reason: "Other" }));
  await refused("PV1002", find({ reason: "Curiosity" }));
});

testVault("bad searches get Piiano's error codes", async (vault) => {
  const { ann } = await load(vault);
  const query = { tags: ["red"] };
  assert.deepEqual(await refused("PV1005", connect("key_unknown").find(query)), {});
  assert.deepEqual(await refused("PV1004", vault.find(query, { collection: "nobody" })), {});
  assert.deepEqual(await refused("PV3005", vault.find({ object_ids: [ann, UNKNOWN_ID] })), {
    ids: UNKNOWN_ID,
  });
  await refused("PV1008", vault.find(query, { collection: "no-body" }));
  for (const body of [{}, { tags: [] }, { ...query, colour: ["red"] }, { tags: "red" }]) {
    await refused("PV1012", vault.find(body));
  }
  await refused(400, vault.find(undefined));
  await refused("PV3005", vault.find({ object_ids: ["not-a-uuid"] }));
  await refused(400, vault.find(query, { options: ["unsafe"] }));
  await refused("PV2001", vault.tokens.exportTokens());
});
