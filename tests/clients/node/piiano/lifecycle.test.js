import assert from "node:assert/strict";

import { ANN, ARCHIVED, BOB, DAY, HOUR, item, testVault } from "./fixtures.js";
import { assertKeys, assertSecondsAhead, refused } from "./shapes.js";

const ARCHIVE = { expirationSecs: "0" };
const RESTORE = { ...ARCHIVED, expirationSecs: "" };

testVault("an update replaces tags and changes the expiry only if asked", async (vault) => {
  const [id] = await vault.tokenize([item("pci", ANN, { tags: ["old"] })], {
    expirationSecs: `${HOUR}`,
  });
  const record = async () => (await vault.entry(id)).tokens[0];
  const before = await record();
  assert.equal(await vault.update(id, { tags: ["new"] }), undefined);
  assert.deepEqual(await record(), { ...before, tags: ["new"] });
  assert.deepEqual(await vault.find({ tags: ["old"] }), []);

  await vault.update(id, {}, { expirationSecs: `${DAY}` });
  assertSecondsAhead((await record()).expiration_time, DAY);
  assert.deepEqual(await vault.find({ tags: ["new"] }), [id]);
  await vault.update(id, { tags: [] }, { expirationSecs: "" });
  assert.deepEqual(await record(), {
    ...before,
    tags: [],
    expiration_time: null,
    effective_expiration_time: null,
  });
});

testVault("a new value keeps the id, and pci reuse follows it", async (vault) => {
  const [id, other] = await vault.tokenize([item("pci", ANN), item("randomized", ANN)]);
  const change = { object: { fields: BOB } };
  await refused(400, vault.update(id, change, { tokenIds: [id, other] }));
  assert.deepEqual(await vault.values(id), ANN);
  await vault.update(id, change);
  assert.deepEqual(await vault.values(id), BOB);
  const again = await vault.tokenize([item("pci", BOB), item("pci", ANN)]);
  assert.deepEqual(
    again.map((reused) => reused === id),
    [true, false],
  );

  const [fixed] = await vault.tokenize([item("deterministic", await vault.add(ANN))]);
  await refused(400, vault.update(fixed, change));
});

testVault("a token is archived, counted and restored", async (vault) => {
  const [id] = await vault.tokenize([item("pci", ANN), item("pci", BOB)]);
  await refused(404, vault.update(id, {}, RESTORE));
  await vault.update(id, {}, ARCHIVE);
  assert.deepEqual(await vault.tokens.getTokensCount(), { active: 1, archived: 1, total: 2 });
  assert.equal(await vault.values(id), undefined);
  await refused(404, vault.update(id, { tags: ["x"] }));
  await vault.update(id, {}, RESTORE);
  assert.deepEqual(await vault.values(id), ANN);
  assert.deepEqual(await vault.tokens.getTokensCount(), { active: 2, archived: 0, total: 2 });
});

testVault("delete takes active or archived tokens, never both or all", async (vault) => {
  const tagged = { tags: ["x"] };
  const [archived] = await vault.tokenize([item("pci", ANN, tagged), item("pci", BOB, tagged)]);
  await vault.update(archived, {}, ARCHIVE);
  const { deleteTokens, getTokensCount } = vault.tokens;
  await refused("PV3009", deleteTokens({}));
  assert.equal(await deleteTokens(tagged), undefined);
  assert.deepEqual(await getTokensCount(), { active: 0, archived: 1, total: 1 });
  assert.deepEqual(await refused("PV3009", deleteTokens(tagged)), {});
  await deleteTokens({ ...tagged, ...ARCHIVED });
  assert.deepEqual(await getTokensCount(), { active: 0, archived: 0, total: 0 });
});

testVault("deleting by object leaves a shared id's other record", async (vault) => {
  const [ann, twin] = [await vault.add(ANN), await vault.add(ANN)];
  const [id] = await vault.tokenize([item("pci", ann), item("pci", twin)]);
  await vault.tokens.deleteTokens({ objectIds: [ann] });
  assert.deepEqual(
    (await vault.entry(id)).tokens.map((record) => record.object_id),
    [twin],
  );
});

testVault("rotation moves values and records to new ids", async (vault) => {
  const [ann, tagged] = [await vault.add(ANN), { tags: ["x"] }];
  const old = await vault.tokenize(
    ["pci", "deterministic", "pointer"].map((type) => item(type, ann, tagged)),
  );
  const before = await vault.search(tagged);
  const context = await refused(
    "PV3087",
    vault.tokens.rotateTokens({ tokenIds: [old[0], "unknown"] }),
  );
  assert.deepEqual(context, { token_ids: "unknown" });
  assert.deepEqual(await vault.search(tagged), before);

  const renamed = await vault.tokens.rotateTokens({ tokenIds: old });
  assertKeys(renamed, old);
  assert.deepEqual(await vault.find({ token_ids: old }), []);
  for (const entry of before) {
    const token_id = renamed[entry.token_id];
    assert.deepEqual(await vault.entry(token_id), { ...entry, token_id });
    assert.deepEqual(await vault.values(token_id), { email: ANN.email });
  }
  assert.deepEqual(await vault.tokenize([item("pci", ann)]), [renamed[old[0]]]);
});

testVault("a token stays archived while its object is", async (vault) => {
  const ann = await vault.add(ANN);
  const [id] = await vault.tokenize([item("randomized", ann)]);
  await vault.change(ann, {}, ARCHIVE);
  await refused(409, vault.update(id, {}, RESTORE));
  assert.deepEqual(await vault.find({ object_ids: [ann] }), []);
  const [record] = (await vault.entry(id, ARCHIVED)).tokens;
  assert.equal(record.expiration_time, null);
  assertSecondsAhead(record.effective_expiration_time, 0);
  await vault.change(ann, {}, RESTORE);
  assert.deepEqual(await vault.find({ object_ids: [ann] }), [id]);
});

testVault("an archived object archives the tokens of the objects it owns", async (vault) => {
  const ann = await vault.add({ ...ANN, _tenant_id: "t1" });
  const properties = [{ name: "email", data_type_name: "EMAIL" }];
  await vault.client.collections.addCollection({
    requestBody: { name: "inboxes", type: "DATA", properties },
  });
  const inboxes = { collection: "inboxes" };
  const inbox = await vault.add(
    { email: ANN.email, _owner_id: ann, _owner_collection: "people" },
    inboxes,
  );
  const [id] = await vault.tokenize([item("randomized", inbox)], inboxes);
  assert.equal((await vault.entry(id, inboxes)).tokens[0].effective_tenant_id, "t1");
  await vault.change(ann, {}, ARCHIVE);
  assert.deepEqual(await vault.find({ token_ids: [id] }, { ...inboxes, ...ARCHIVED }), [id]);
});

testVault("an object's expiry and deletion reach its tokens and agg", async (vault) => {
  const [ann, twin] = [await vault.add(ANN, { expirationSecs: `${HOUR}` }), await vault.add(ANN)];
  const [id] = await vault.tokenize([item("pci", ann), item("pci", twin), item("pointer", ann)]);
  const latest = async () =>
    (await vault.entry(id, { options: ["include_aggregated_data"] })).agg
      .max_effective_expiration_time;
  assert.equal(await latest(), null);
  await vault.change(twin, {}, { expirationSecs: `${DAY}` });
  assertSecondsAhead(await latest(), DAY);
  await vault.objects.deleteObjectById({ id: twin });
  assertSecondsAhead(await latest(), HOUR);
  await vault.objects.deleteObjectById({ id: ann });
  assert.deepEqual(await vault.tokens.getTokensCount(), { active: 0, archived: 0, total: 0 });
});
