import assert from "node:assert/strict";

import { assertHas, ids } from "../support.js";
import { cases, loadCorpus, newApplication, testBoth, testWith } from "./fixtures.js";
import { basisTheoryJs } from "./sdks.js";

const { rules } = cases;

testBoth("rules mask, reveal and redact", async (sdk, connect) => {
  await loadCorpus(sdk);
  const support = await connect((await newApplication(sdk, { rules })).key);
  const seen = cases["seen under rules"];
  const dataById = (tokens) => Object.fromEntries(tokens.map(({ id, data }) => [id, data ?? null]));
  assert.deepEqual(dataById(await Promise.all(Object.keys(seen).map(support.get))), seen);
  assert.deepEqual(dataById(await support.list({ size: 2 })), seen);
  assert.deepEqual(dataById(await support.search({ query: "data:123456789" })), { ann: seen.ann });
  await sdk.refused(403, support.get("plain"));
});

testBoth("an application is found by id and by key without its key", async (sdk, connect) => {
  const { id, key } = await newApplication(sdk, { rules });
  for (const found of [await sdk.getApplication(id), await (await connect(key)).ownApplication()]) {
    assertHas(found, { id, name: "support", type: "private", rules });
    assert.ok(!JSON.stringify(found).includes(key));
  }
});

testBoth("applications are listed to the end", async (sdk) => {
  const { id } = await newApplication(sdk, { rules });
  const names = (await sdk.listApplications({ size: 1 })).map(({ name }) => name);
  assert.deepEqual(names.sort(), ["admin", "support"]);
  assert.deepEqual(ids(await sdk.listApplications({ id: [id] })), [id]);
});

testBoth("an update changes what the key sees", async (sdk, connect) => {
  await loadCorpus(sdk);
  const { id, key } = await newApplication(sdk, { rules });
  const change = { name: "audit", rules: [{ ...rules[0], transform: "reveal" }] };
  assertHas(await sdk.applications.update(id, change), change);
  const audit = await connect(key);
  assert.equal((await audit.get("ann")).data, "123-45-6789");
  await sdk.refused(403, audit.get("note"));
});

testBoth("keys are added and revoked", async (sdk, connect) => {
  const { id, key, keys } = await newApplication(sdk, { rules });
  const second = await sdk.applicationKeys.create(id);
  assert.deepEqual(ids(await sdk.listKeys(id)), [keys[0].id, second.id]);
  await sdk.applicationKeys.delete(id, keys[0].id);
  await sdk.refused(401, (await connect(key)).ownApplication());
  assertHas(await (await connect(second.key)).ownApplication(), { id });
});

testBoth("a key is found by id without its secret", async (sdk) => {
  const { id, keys } = await newApplication(sdk, { rules });
  assertHas(await sdk.getKey(id, keys[0].id), { id: keys[0].id, key: undefined });
});

testWith(basisTheoryJs, "regenerating replaces the key", async (sdk, connect) => {
  const { id, key } = await newApplication(sdk, { rules });
  const renewed = await sdk.applications.regenerateKey(id);
  assertHas(await (await connect(renewed.key)).ownApplication(), { id });
  await sdk.refused(401, (await connect(key)).ownApplication());
});

testBoth("a deleted application loses its key", async (sdk, connect) => {
  const { id, key } = await newApplication(sdk, { rules });
  await sdk.applications.delete(id);
  await sdk.refused(404, sdk.getApplication(id));
  await sdk.refused(401, (await connect(key)).ownApplication());
});

testBoth("an application needs rights, and a maker who may grant them", async (sdk, connect) => {
  assert.ok((await sdk.refused(400, newApplication(sdk, {}))).errors);
  const support = await connect((await newApplication(sdk, { rules })).key);
  await sdk.refused(403, newApplication(support, { rules }));
});
