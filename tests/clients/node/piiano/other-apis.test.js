import assert from "node:assert/strict";

import { assertHas, ids, post } from "../support.js";
import { ANN, ARCHIVED, BOB, item, testVault, UNKNOWN_ID } from "./fixtures.js";

testVault("a token is found through Basis Theory's search until it is archived", async (vault) => {
  const ann = await vault.add(ANN);
  const [id] = await vault.tokenize([item("pci", ann, { tags: ["vip"] }), item("pci", BOB)]);
  const search = async (query) =>
    ids((await post(vault.apiKey, "/tokens/search", { query })).body.data);
  assert.deepEqual(await search("tag:vip"), [id]);
  assert.deepEqual(await search(`object_id:${ann} AND collection:people`), [id]);
  await vault.change(ann, {}, { expirationSecs: "0" });
  assert.deepEqual(await search("tag:vip"), []);
  assert.deepEqual(await search("tag:vip AND status:archived"), [id]);
});

testVault("published events are found through Piiano", async (vault) => {
  async function publish(event) {
    const { status, body } = await post(vault.apiKey, "/vault/v1/events", {
      token_id: "tok_ann",
      ...event,
    });
    assert.equal(status, 200, JSON.stringify(body));
  }
  const [object_id, tags] = [UNKNOWN_ID, ["payroll"]];
  const token = {
    data: ANN,
    collection: "people",
    object_id,
    tags,
    subtenant: "t1",
    expires_at: "2090-01-01T00:00:00Z",
  };
  await publish({ type: "token.created", occurred_at: "2021-03-01T08:23:14Z", token });

  const [entry] = await vault.search({ object_ids: [object_id], tags });
  assertHas(entry, { token_id: "tok_ann", type: "randomized", scope: "default" });
  const [record] = entry.tokens;
  assertHas(record, { object_id, tags, effective_tenant_id: "t1" });
  assert.equal(Date.parse(record.creation_time), Date.parse("2021-03-01T08:23:14Z"));
  assert.equal(Date.parse(record.expiration_time), Date.parse(token.expires_at));
  assert.deepEqual(await vault.values("tok_ann"), ANN);

  await publish({ type: "token.archived" });
  assert.deepEqual(await vault.find({ tags }), []);
  assert.deepEqual(await vault.find({ tags }, ARCHIVED), ["tok_ann"]);
});
