import assert from "node:assert/strict";

import { assertHas, ids, UUID } from "../support.js";
import { ANN, ARCHIVED, BOB, HOUR, testVault, UNKNOWN_ID } from "./fixtures.js";
import { assertKeys, assertSecondsAhead, refused } from "./shapes.js";

const everything = (...options) => ({ props: undefined, options: ["unsafe", ...options] });

testVault("an object is added, read, updated and deleted", async (vault) => {
  const added = await vault.objects.addObject({ requestBody: { ...ANN, age: 30 } });
  assertKeys(added, ["id"]);
  const { id } = added;
  assert.match(id, UUID);
  assert.deepEqual(await vault.get(id), ANN);
  assert.equal(await vault.change(id, { age: 31 }), undefined);
  assertHas(await vault.get(id, everything()), { id, ...ANN, age: 31, _creation_time: undefined });
  assert.equal(await vault.objects.deleteObjectById({ id }), undefined);
  assert.deepEqual(await refused("PV3005", vault.get(id)), { ids: id });
});

testVault("built-in properties are shown on request", async (vault) => {
  const id = await vault.add({ ...ANN, _tenant_id: "t1" }, { expirationSecs: `${HOUR}` });
  const object = await vault.get(id, everything("show_builtins"));
  assert.equal(object._tenant_id, "t1");
  assertSecondsAhead(object._creation_time, 0);
  assertSecondsAhead(object._modification_time, 0);
  assertSecondsAhead(object._expiration_time, HOUR);
});

testVault("bad object requests are refused", async (vault) => {
  const id = await vault.add(ANN);
  await refused("PV3004", vault.get(id, { props: ["shoe"] }));
  await refused("PV3005", vault.change(UNKNOWN_ID, BOB));
  await refused(400, vault.get(id, { options: ["unsafe"] }));
  await refused(400, vault.add(BOB, { expirationSecs: "0" }));
  await refused(400, vault.change(id, { name: "Anne", age: "thirty" }));
  assert.deepEqual(await vault.get(id), ANN);
});

testVault("objects are added in bulk and listed by page", async ({ objects }) => {
  const requestBody = [0, 1, 2, 3, 4].map((age) => ({ age }));
  const bulk = await objects.addObjects({ requestBody });
  const added = ids(bulk.results);
  assert.deepEqual(bulk, { ok: true, results: added.map((id) => ({ ok: true, id })) });

  const listed = [];
  let cursor;
  for (const [size, remaining_count] of [
    [2, 3],
    [2, 1],
    [1, 0],
  ]) {
    const page = await objects.listObjects({ props: ["id", "age"], pageSize: 2, cursor });
    cursor = page.paging.cursor;
    assert.deepEqual(page.paging, { size, remaining_count, cursor });
    listed.push(...page.results);
  }
  assert.equal(cursor, "");
  assert.deepEqual(
    listed,
    added.map((id, age) => ({ id, age })),
  );
  const chosen = await objects.listObjects({ props: ["age"], ids: [added[1], added[3]] });
  assert.deepEqual(chosen.results, [{ age: 1 }, { age: 3 }]);
});

testVault("objects are searched by every matched property", async ({ objects }) => {
  await objects.addObjects({
    requestBody: [
      { ...ANN, age: 30 },
      { ...BOB, age: 30 },
      { name: "Cy", age: 9 },
    ],
  });
  const search = (match, params) =>
    objects.searchObjects({ requestBody: { match }, props: ["name"], ...params });
  const last = { size: 1, remaining_count: 0, cursor: "" };
  assert.deepEqual(await search({ age: 30, email: BOB.email }), {
    results: [{ name: "Bob" }],
    paging: last,
  });
  assert.deepEqual((await search({ age: 9, email: BOB.email })).results, []);
  const { results, paging } = await search({ age: 30 }, { pageSize: 1 });
  assert.deepEqual(results, [{ name: "Ann" }]);
  assert.deepEqual(await search({ age: 30 }, { cursor: paging.cursor }), {
    results: [{ name: "Bob" }],
    paging: last,
  });
});

testVault("an object is archived and restored", async (vault) => {
  const id = await vault.add(ANN);
  await vault.change(id, {}, { expirationSecs: "0" });
  await refused("PV3005", vault.get(id));
  assert.deepEqual((await vault.objects.listObjects(everything())).results, []);
  assert.deepEqual(await vault.get(id, ARCHIVED), ANN);
  await vault.change(id, {}, { ...ARCHIVED, expirationSecs: "" });
  assert.deepEqual(await vault.get(id), ANN);
});
