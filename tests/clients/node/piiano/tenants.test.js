import assert from "node:assert/strict";

import { ANN, BOB, DAY, HOUR, item, testVault } from "./fixtures.js";
import { assertSecondsAhead, refused } from "./shapes.js";

const T1 = { xTenantId: ["t1"] };

async function load(vault) {
  const [ann, bob] = [await vault.add(ANN, T1), await vault.add({ ...BOB, _tenant_id: "t2" })];
  const all = await vault.tokenize([ann, bob].map((id) => item("randomized", id, { tags: ["x"] })));
  return { ann, bob, all };
}

testVault("X-Tenant-Id enforces and does not filter", async (vault) => {
  const { ann, all } = await load(vault);
  for (const xTenantId of [[], ["t1", "t2"]]) {
    assert.deepEqual(await vault.find({ tags: ["x"] }, { xTenantId }), all);
  }
  await refused("PV1006", vault.find({ tags: ["x"] }, T1));
  assert.deepEqual(await vault.find({ object_ids: [ann] }, T1), [all[0]]);
  const [tenantless] = await vault.tokenize([item("randomized", ANN)]);
  await refused("PV1006", vault.entry(tenantless, T1));
});

testVault("a call that touches another tenant fails whole", async (vault) => {
  const { ann, bob, all } = await load(vault);
  const before = await vault.search({ tags: ["x"] });
  const both = { ...T1, tokenIds: all };
  await refused("PV1006", vault.tokens.detokenize(both));
  await refused("PV1006", vault.tokens.updateTokens({ ...both, requestBody: { tags: ["y"] } }));
  await refused("PV1006", vault.tokens.rotateTokens(both));
  await refused("PV1006", vault.tokens.deleteTokens(both));
  await refused(
    "PV1006",
    vault.tokenize(
      [ann, bob].map((id) => item("pci", id, { tags: ["x"] })),
      T1,
    ),
  );
  await refused("PV1006", vault.get(bob, T1));
  await refused("PV1006", vault.objects.deleteObjectById({ ...T1, id: bob }));
  assert.deepEqual(await vault.search({ tags: ["x"] }), before);
});

testVault("a shared id shows a tenant nothing of another's tags or expiry", async (vault) => {
  const [ann, twin] = [await vault.add(ANN, T1), await vault.add({ ...ANN, _tenant_id: "t2" })];
  await vault.tokenize([item("pci", ann, { tags: ["mine"] })], { expirationSecs: `${HOUR}` });
  await vault.tokenize([item("pci", twin, { tags: ["theirs"] })], { expirationSecs: `${DAY}` });
  const [entry] = await vault.search(
    { object_ids: [ann] },
    { ...T1, options: ["include_aggregated_data"] },
  );
  assert.deepEqual(
    entry.tokens.map(({ tags }) => tags),
    [["mine"]],
  );
  assertSecondsAhead(entry.agg.max_effective_expiration_time, HOUR);
});

testVault("a tag can be made unique within a tenant", async (vault) => {
  const { ann, bob, all } = await load(vault);
  const unique = { tags: ["main"], ensure_unique_tenant_tags: ["main"] };
  const firsts = await vault.tokenize([ann, bob].map((id) => item("randomized", id, unique)));
  await refused(409, vault.tokenize([item("randomized", ann, unique)]));
  await refused(409, vault.update(all[0], unique));
  await refused(400, vault.tokenize([item("randomized", ann, { ...unique, tags: ["other"] })]));
  assert.deepEqual(await vault.find({ tags: ["main"] }), firsts);
});

testVault("delete's tenant_id filters", async (vault) => {
  const { all } = await load(vault);
  await vault.tokens.deleteTokens({ tags: ["x"], tenantId: "t1" });
  assert.deepEqual(await vault.find({ tags: ["x"] }), [all[1]]);
});
