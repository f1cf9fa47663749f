import assert from "node:assert/strict";

import { newApplication, testBoth } from "./fixtures.js";

testBoth("a page asks for a session, and its server authorizes it", async (sdk, connect) => {
  const own = await sdk.tokens.create({ type: "token", data: "own" });
  const other = await sdk.tokens.create({ type: "token", data: "other" });
  const { key } = await newApplication(sdk, { type: "public", permissions: ["token:create"] });
  const { sessionKey, nonce } = await (await connect(key)).sessions.create();
  const page = await connect(sessionKey);
  await page.refused(401, page.get(own.id));

  const conditions = [{ attribute: "id", operator: "equals", value: own.id }];
  const rule = { description: "one", priority: 1, transform: "reveal", conditions };
  const terms = { nonce, rules: [{ ...rule, permissions: ["token:read"] }] };
  await sdk.sessions.authorize(terms);
  assert.equal((await page.get(own.id)).data, "own");
  await page.refused(403, page.get(other.id));
  await sdk.refused(409, sdk.sessions.authorize(terms));
});
