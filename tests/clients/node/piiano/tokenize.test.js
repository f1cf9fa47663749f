import assert from "node:assert/strict";

import { assertHas, UUID } from "../support.js";
import {
  ANN,
  BOB,
  HOUR,
  item,
  secondCollection,
  testVault,
  tokenIds,
  UNKNOWN_ID,
} from "./fixtures.js";
import { assertEntry, assertKeys, assertSecondsAhead, refused } from "./shapes.js";

function passesLuhn(number) {
  const worth = (digit, at) => (at % 2 ? [0, 2, 4, 6, 8, 1, 3, 5, 7, 9][digit] : Number(digit));
  return [...number].reverse().reduce((sum, digit, at) => sum + worth(digit, at), 0) % 10 === 0;
}

for (const [type, { sameObject, equalObject, detokenizes }] of Object.entries({
  randomized: { sameObject: false, equalObject: false, detokenizes: ANN.email },
  pointer: { sameObject: false, equalObject: false, detokenizes: BOB.email },
  deterministic: { sameObject: true, equalObject: false, detokenizes: ANN.email },
  pci: { sameObject: true, equalObject: true, detokenizes: ANN.email },
  pci_oneway: { sameObject: true, equalObject: true },
})) {
  testVault(`a ${type} token reuses ids and keeps values as its type says`, async (vault) => {
    const [ann, twin] = [await vault.add(ANN), await vault.add(ANN)];
    const [id] = await vault.tokenize([item(type, ann)]);
    assert.match(id, UUID);
    const others = await vault.tokenize([
      item(type, ann),
      item(type, twin),
      item(type, ann, { scope: "shop" }),
    ]);
    assert.deepEqual(
      others.map((other) => other === id),
      [sameObject, equalObject, false],
    );
    assertHas(await vault.entry(others[2]), { type, scope: "shop" });

    await vault.change(ann, BOB);
    if (detokenizes) assert.deepEqual(await vault.values(id), { email: detokenizes });
    else await refused(400, vault.values(id));
  });
}

testVault("types never share an id, and a deterministic one outlives deletion", async (vault) => {
  const ann = await vault.add(ANN);
  const items = ["pci", "pci_oneway", "deterministic"].map((type) => item(type, ann));
  const before = await vault.tokenize(items);
  assert.equal(new Set(before).size, 3);
  await vault.tokens.deleteTokens({ objectIds: [ann] });
  const after = await vault.tokenize(items);
  assert.deepEqual(
    after.map((id, at) => id === before[at]),
    [false, false, true],
  );
});

testVault("only a global scope spans collections", async (vault) => {
  const staff = await secondCollection(vault);
  const items = ["shop", "global:shop"].map((scope) => item("pci", ANN, { scope }));
  const [here, there] = [await vault.tokenize(items), await staff.tokenize(items)];
  assert.notEqual(here[0], there[0]);
  assert.equal(here[1], there[1]);
  await vault.tokens.deleteTokens({ tokenIds: here });
  assert.deepEqual(await staff.values(there[1]), ANN);
});

testVault("tokenizing again adds tags to the record and replaces its expiry", async (vault) => {
  const ann = await vault.add(ANN);
  const [id] = await vault.tokenize([item("pci", ann, { tags: ["a"] })]);
  await vault.tokenize([item("pci", ann, { tags: ["b"] })], { expirationSecs: `${HOUR}` });
  const { tokens } = await vault.entry(id);
  assert.deepEqual(
    tokens.map(({ tags }) => tags.sort()),
    [["a", "b"]],
  );
  assertSecondsAhead(tokens[0].expiration_time, HOUR);
});

testVault("a card's id can keep its format", async (vault) => {
  const card = "4242424242424242";
  const template = { fptemplate: "primary_account_number", fpprops: ["card"] };
  const [id] = await vault.tokenize([item("pci", { card }, template)]);
  assert.match(id, /^424242\d{6}4242$/);
  assert.ok(passesLuhn(id) && id !== card, id);
  assert.deepEqual(await vault.values(id), { card });
  await refused(400, vault.tokenize([item("pci", ANN, { ...template, fpprops: ["email"] })]));
  await refused(400, vault.tokenize([item("pci", { card }, { ...template, token_id: "mine" })]));
});

testVault("store_object makes an owner that request_index can name", async (vault) => {
  const [stored, pointer, loose] = await vault.tokens.tokenize({
    requestBody: [
      item("randomized", ANN, { store_object: true }),
      { type: "pointer", object: { request_index: 0 }, props: ["id", "name"] },
      item("randomized", BOB),
    ],
  });
  assertKeys(stored, ["token_id", "object_id"]);
  assertKeys(loose, ["token_id"]);
  assert.deepEqual(await vault.get(stored.object_id), ANN);
  assert.deepEqual(
    await vault.find({ object_ids: [stored.object_id] }),
    tokenIds([stored, pointer]),
  );
  assert.deepEqual(await vault.values(pointer.token_id), { id: stored.object_id, name: "Ann" });
});

testVault("one bad item leaves no token, object or transaction behind", async (vault) => {
  await vault.tokenize([item("randomized", BOB, { token_id: "taken" })]);
  const good = item("pci", ANN, { store_object: true });
  const once = { transactionId: "tx-1" };
  for (const [expected, bad] of [
    ["PV3005", item("pci", UNKNOWN_ID)],
    ["PV3003", item("pci", ANN, { props: ["shoe"] })],
    [409, item("randomized", ANN, { token_id: "taken" })],
    [400, item("randomized", ANN, { token_id: "no spaces" })],
    [400, item("randomized", { email: "not an address" })],
    [400, item("randomized", ANN, { tags: Array.from({ length: 65 }, (_, n) => `tag${n}`) })],
    [400, item("pointer", ANN)],
    [400, item("reversible", ANN)],
    [400, { type: "pci", object: { request_index: 5 } }],
  ]) {
    await refused(expected, vault.tokenize([good, bad], once));
  }
  assert.deepEqual(await vault.tokens.getTokensCount(), { active: 1, archived: 0, total: 1 });
  assert.deepEqual((await vault.objects.listObjects({ props: ["id"] })).results, []);
  assert.equal((await vault.tokenize([good], once)).length, 1);
});

testVault("a transaction id is used once per collection and finds its tokens", async (vault) => {
  const [items, once] = [[item("randomized", ANN), item("pci", BOB)], { transactionId: "tx-1" }];
  const ref_ids = await vault.tokenize(items, once);
  await refused(409, vault.tokenize(items, once));
  await (await secondCollection(vault)).tokenize(items, once);
  assert.deepEqual(await vault.tokens.getByTransactionId({ id: "tx-1" }), { ref_ids });
  await refused(404, vault.tokens.getByTransactionId({ id: "tx-2" }));
});

testVault("detokenize selects tokens, properties, masks and metadata", async (vault) => {
  const fields = { ...ANN, ssn: "123-45-6789" };
  const [ann, bob] = await vault.tokenize([
    item("pci", fields, { tags: ["a,b"] }),
    item("pci", BOB),
  ]);
  const { detokenize } = vault.tokens;
  assert.deepEqual(await detokenize({ tokenIds: [ann, "unknown", bob] }), [
    { token_id: ann, fields },
    { token_id: bob, fields: BOB },
  ]);
  assert.deepEqual(tokenIds(await detokenize({ tags: ["a,b"] })), [ann]);
  assert.deepEqual(await detokenize({ tags: ["a"] }), []);

  const chosen = await vault.values(ann, { props: ["name", "ssn.mask", "email.mask"] });
  assertKeys(chosen, ["name", "ssn.mask", "email.mask"]);
  assert.match(chosen["ssn.mask"], /^\D+6789$/);
  assert.match(chosen["email.mask"], /^a\*+@example\.com$/);

  for (const options of [["include_metadata"], ["include_metadata", "include_aggregated_data"]]) {
    const [{ metadata }] = await detokenize({ tokenIds: [ann], options });
    assertEntry(metadata, options);
    assert.deepEqual(metadata, await vault.entry(ann, { options: options.slice(1) }));
  }
  await refused(400, detokenize({ tokenIds: [ann], options: ["archived"] }));
  await refused("PV1012", detokenize({}));
});
