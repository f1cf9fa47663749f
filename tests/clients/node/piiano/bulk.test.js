import assert from "node:assert/strict";

import { ANN, ARCHIVED, BOB, item, testVault, UNKNOWN_ID } from "./fixtures.js";
import { refused } from "./shapes.js";

const named = (...ids) => ids.map((id) => ({ id }));
const done = (...ids) => ({ ok: true, results: ids.map((id) => ({ ok: true, id })) });

testVault("objects are updated in bulk, all or none", async (vault) => {
  const [ann, bob] = [await vault.add(ANN), await vault.add(BOB)];
  const update = (...requestBody) => vault.objects.updateObjects({ requestBody });
  const anne = { id: ann, name: "Anne" };
  await refused("PV3005", update(anne, { id: UNKNOWN_ID, name: "Cy" }));
  await refused(400, update(anne, { id: bob, age: "old" }));
  assert.equal((await refused("PV1012", update(anne, { name: "Cy" }))).field, "[1].id");
  assert.deepEqual(await vault.get(ann), ANN);

  assert.deepEqual(await update({ id: bob, email: null }, anne), done(bob, ann));
  assert.deepEqual(await vault.get(ann), { ...ANN, name: "Anne" });
  assert.deepEqual(await vault.get(bob), { ...BOB, email: null });
});

testVault(
  "an owner and what it owns are archived, restored and deleted together",
  async (vault) => {
    const { objects } = vault;
    const ann = await vault.add(ANN);
    const bob = await vault.add({ ...BOB, _owner_id: ann });
    const [requestBody, token_ids] = [named(ann, bob), await vault.tokenize([item("pci", bob)])];
    await objects.updateObjects({ requestBody, expirationSecs: "0" });
    await refused("PV3005", objects.deleteObjects({ requestBody }));
    await objects.updateObjects({ requestBody, expirationSecs: "", ...ARCHIVED });

    await refused("PV3005", objects.deleteObjects({ requestBody: named(bob, UNKNOWN_ID) }));
    await refused("PV1006", objects.deleteObjects({ requestBody, xTenantId: ["t1"] }));
    assert.deepEqual(await vault.find({ token_ids }), token_ids);
    assert.deepEqual(await objects.deleteObjects({ requestBody }), done(ann, bob));
    await refused("PV3005", vault.get(bob));
    assert.deepEqual(await vault.find({ token_ids }), []);
  },
);

testVault("a list by id fails if one of them is missing", async (vault) => {
  const [ann, bob] = [await vault.add(ANN), await vault.add(BOB)];
  const list = (ids, params) => vault.objects.listObjects({ ids, props: ["name"], ...params });
  assert.deepEqual(await refused("PV3005", list([ann, UNKNOWN_ID])), { ids: UNKNOWN_ID });
  await vault.change(bob, {}, { expirationSecs: "0" });
  assert.deepEqual(await refused("PV3005", list([ann, bob])), { ids: bob });
  assert.deepEqual((await list([bob, bob], ARCHIVED)).results, [{ name: "Bob" }]);
});
