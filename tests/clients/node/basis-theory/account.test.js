import assert from "node:assert/strict";

import { assertHas, UUID } from "../support.js";
import { newApplication, testBoth } from "./fixtures.js";

testBoth("any key reads its tenant, and a manager's the settings too", async (sdk, connect) => {
  const tenant = await sdk.ownTenant();
  assertHas(tenant, { id: (await sdk.ownApplication()).tenantId, type: "production" });
  assert.match(tenant.ownerId, UUID);
  assert.deepEqual(Object.values(tenant.settings), ["false", "read_existing"]);
  const { key } = await newApplication(sdk, { permissions: ["token:read"] });
  assertHas(await (await connect(key)).ownTenant(), { name: tenant.name, settings: undefined });
});

testBoth("every permission listed for a type can be given to one", async (sdk) => {
  const listed = await sdk.permissions.list();
  for (const type of ["public", "private"]) {
    const held = listed.filter(({ applicationTypes }) => applicationTypes.includes(type));
    const permissions = held.map((permission) => permission.type);
    assertHas(await newApplication(sdk, { type, permissions }), { permissions });
  }
  assert.ok(listed.every(({ description }) => description));
});

testBoth("the logs follow a token, page by page", async (sdk, connect) => {
  const { id, tenantId, createdBy } = await sdk.tokens.create({ type: "token", data: "x" });
  await sdk.tokens.create({ type: "token", data: "other" });
  await sdk.get(id);
  await sdk.tokens.delete(id);
  const { key } = await newApplication(sdk, { type: "management", permissions: ["log:read"] });
  const logs = await (await connect(key)).listLogs({ entityType: "token", entityId: id, size: 2 });
  assert.deepEqual(
    logs.map(({ operation }) => operation),
    ["delete", "read", "create"],
  );
  assertHas(logs[0], { tenantId, actorId: createdBy, actorType: "application", entityId: id });
});
