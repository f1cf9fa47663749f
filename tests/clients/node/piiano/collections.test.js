import assert from "node:assert/strict";

import { assertHas, UUID } from "../support.js";
import { ANN, item, PEOPLE, testVault } from "./fixtures.js";
import { refused, TIME } from "./shapes.js";

testVault("both health checks pass", async ({ client: { system } }) => {
  assert.deepEqual(await system.controlHealth(), { status: "pass" });
  assert.deepEqual(await system.dataHealth(), { status: "pass" });
});

testVault("the version names this vault", async ({ client: { system } }) => {
  const { vault_id, vault_version, db_schema_version } = await system.getVaultVersion();
  assert.match(vault_id, UUID);
  assert.match(vault_version, /^\d+\.\d+\.\d+/);
  assert.ok(Number.isInteger(db_schema_version));
});

testVault("a collection is added, read and listed", async ({ client: { collections } }) => {
  const properties = [{ name: "body", data_type_name: "STRING", description: "Free text" }];
  const added = await collections.addCollection({
    requestBody: { name: "notes", type: "DATA", properties },
  });
  assertHas(added, { name: "notes", type: "DATA" });
  assert.equal(added.properties.length, 1);
  assertHas(added.properties[0], { ...properties[0], is_encrypted: true });
  assert.match(added.creation_time, TIME);
  assert.match(added.modification_time, TIME);
  assert.deepEqual(await collections.getCollection({ collection: "notes" }), added);
  const listed = await collections.listCollections();
  assert.deepEqual(
    listed.find(({ name }) => name === "notes"),
    added,
  );
  assert.ok(listed.some(({ name }) => name === "people"));
});

testVault(
  "a collection's name must be well formed and free",
  async ({ client: { collections } }) => {
    for (const name of ["1st", "a-b", "a".repeat(41)]) {
      await refused("PV1008", collections.addCollection({ requestBody: { ...PEOPLE, name } }));
    }
    await refused(409, collections.addCollection({ requestBody: PEOPLE }));
  },
);

testVault("a deleted collection takes its objects and tokens with it", async (vault) => {
  const { collections } = vault.client;
  const ann = await vault.add(ANN);
  const token_ids = await vault.tokenize([item("pci", ann), item("randomized", ANN)]);
  assert.equal(await collections.deleteCollection({ collection: "people" }), undefined);
  await refused("PV1004", collections.getCollection({ collection: "people" }));
  await refused("PV1004", collections.deleteCollection({ collection: "people" }));
  await refused("PV1004", vault.find({ token_ids }));

  await collections.addCollection({ requestBody: PEOPLE });
  assert.deepEqual(await vault.find({ token_ids }), []);
  await refused("PV3005", vault.get(ann));
});
