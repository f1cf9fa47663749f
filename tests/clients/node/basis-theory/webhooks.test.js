import assert from "node:assert/strict";

import { assertHas } from "../support.js";
import { testWith } from "./fixtures.js";
import { nodeSdk } from "./sdks.js";

testWith(nodeSdk, "a webhook is made, changed and deleted", async ({ webhooks, refused }) => {
  const fields = { name: "Billing", url: `${process.env.RECEIVER_URL}/node` };
  await webhooks.ping();
  const events = await webhooks.events.list();
  const { id } = await webhooks.create({ ...fields, events });
  assertHas(await webhooks.get(id), { ...fields, events, status: "enabled" });
  const changed = await webhooks.update(id, { ...fields, events: ["token.deleted"] });
  assert.deepEqual(changed.events, ["token.deleted"]);
  assert.deepEqual((await webhooks.list()).data, [changed]);
  await webhooks.delete(id);
  await refused(404, webhooks.get(id));
});
