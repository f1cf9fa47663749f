import assert from "node:assert/strict";

import { assertHas } from "../support.js";
import { ANN, ARCHIVED, BOB, item, PEOPLE, testVault } from "./fixtures.js";
import { refused, TIME } from "./shapes.js";

const PHONE = { name: "phone", data_type_name: "PHONE_NUMBER", is_nullable: true };
const names = (properties) => properties.map(({ name }) => name);

function schema({ client: { collectionProperties: api } }, collection = PEOPLE.name) {
  return {
    list: (options) => api.listCollectionProperties({ collection, options }),
    get: (property) => api.getCollectionProperty({ collection, property }),
    add: (requestBody, property = requestBody.name) =>
      api.addCollectionProperty({ collection, property, requestBody }),
    update: (property, requestBody) =>
      api.updateCollectionProperty({ collection, property, requestBody }),
    remove: (property) => api.deleteCollectionProperty({ collection, property }),
  };
}

testVault("a property is added to a collection that has objects", async (vault) => {
  const [properties, ann] = [schema(vault), await vault.add(ANN)];
  const added = await properties.add({ ...PHONE, description: "Mobile" });
  assertHas(added, { ...PHONE, description: "Mobile", is_builtin: false });
  assert.match(added.creation_time, TIME);
  assert.deepEqual(await properties.get("phone"), added);
  const collection = await vault.client.collections.getCollection({ collection: "people" });
  assert.equal(collection.modification_time, added.creation_time);
  assert.deepEqual(await properties.list(), collection.properties);
  assert.deepEqual(names(collection.properties), [...names(PEOPLE.properties), "phone"]);
  const builtIns = (await properties.list(["show_builtins"])).filter((it) => it.is_builtin);
  assert.deepEqual(builtIns[0], await properties.get("id"));
  assert.equal(builtIns.length, 7);

  assert.deepEqual(await vault.get(ann, { props: ["phone"] }), { phone: null });
  await vault.change(ann, { phone: "+14155550100" });
  assert.deepEqual(await vault.get(ann, { props: ["phone"] }), { phone: "+14155550100" });
});

testVault("an empty collection gets its schema one property at a time", async (vault) => {
  const properties = schema(vault, "notes");
  await refused("PV1004", properties.list());
  const requestBody = { name: "notes", type: "DATA", properties: [] };
  await vault.client.collections.addCollection({ requestBody });
  await properties.add({ name: "body", data_type_name: "STRING" });
  await refused(400, vault.add({}, { collection: "notes" }));
  await vault.add({ body: "Call Ann" }, { collection: "notes" });
});

testVault("bad changes to a schema are refused", async (vault) => {
  const properties = schema(vault);
  await vault.add(ANN);
  const before = await properties.list();
  for (const [field, call] of [
    ["is_nullable", () => properties.add({ ...PHONE, is_nullable: false })],
    ["name", () => properties.add(PHONE, "mobile")],
    ["name", () => properties.add({ ...PHONE, name: "2nd" })],
    ["data_type_name", () => properties.add({ ...PHONE, data_type_name: "CC_CVV" })],
    ["description", () => properties.add({ ...PHONE, description: "d".repeat(1025) })],
    ["property", () => properties.remove("id")],
  ]) {
    assertHas(await refused("PV1012", call()), { field });
  }
  for (const name of ["email", "id"]) await refused(409, properties.add({ ...PHONE, name }));
  await refused("PV3004", properties.get("phone"));
  await refused("PV3004", properties.remove("phone"));
  await refused("PV2001", properties.update("email", { description: "Work" }));
  const update = { collection: "people", requestBody: PEOPLE };
  await refused("PV2001", vault.client.collections.updateCollection(update));
  assert.deepEqual(await properties.list(), before);
});

testVault("a removed property takes its values from objects, not from tokens", async (vault) => {
  const properties = schema(vault);
  const [ann, bob] = [await vault.add(ANN), await vault.add(BOB)];
  const cy = await vault.add({ name: "Cy", email: null });
  const [copy, pointer] = await vault.tokenize([item("pci", ann), item("pointer", ann)]);
  await vault.change(bob, {}, { expirationSecs: "0" });
  assert.equal(await properties.remove("email"), undefined);
  await refused("PV3004", vault.get(ann));
  assert.deepEqual(await vault.values(copy), { email: ANN.email });
  assert.deepEqual(await vault.values(pointer), { email: null });
  const [whole] = await vault.tokenize([item("randomized", cy, { props: undefined })]);
  assert.ok(!("email" in (await vault.values(whole))));

  await properties.add({ name: "email", data_type_name: "STRING", is_nullable: true });
  assert.deepEqual(await vault.get(ann), { name: "Ann", email: null });
  assert.deepEqual(await vault.get(bob, ARCHIVED), { name: "Bob", email: null });
  const search = { requestBody: { match: { email: ANN.email } }, props: ["id"] };
  assert.deepEqual((await vault.objects.searchObjects(search)).results, []);
});

testVault("a phone number has one spelling", async (vault) => {
  await schema(vault).add({ ...PHONE, is_unique: true });
  for (const [phone, stored] of [
    ["+1-121212123", "+1121212123"],
    ["+44 (0)20 7946 0000", "+442079460000"],
    ["(415) 555.0100", "4155550100"],
  ]) {
    const id = await vault.add({ phone });
    assert.deepEqual(await vault.get(id, { props: ["phone"] }), { phone: stored });
    const search = { requestBody: { match: { phone } }, props: ["id"] };
    assert.deepEqual((await vault.objects.searchObjects(search)).results, [{ id }]);
    await refused(409, vault.add({ phone: stored }));
    const tokens = await vault.tokenize([item("pci", { phone }), item("pci", { phone: stored })]);
    assert.equal(tokens[0], tokens[1]);
    assert.deepEqual(await vault.values(tokens[0]), { phone: stored });
  }
});

testVault("a phone number that was tokenized as it was sent keeps its id", async (vault) => {
  const properties = schema(vault);
  const items = ["pci", "pci_oneway", "deterministic"].map((type) =>
    item(type, { phone: "+1 415 555 0100" }),
  );
  await properties.add({ ...PHONE, data_type_name: "STRING" });
  const before = await vault.tokenize(items);
  await properties.remove("phone");
  await properties.add(PHONE);
  assert.deepEqual(await vault.tokenize(items), before);
});
