import assert from "node:assert/strict";

import { ids, post } from "../support.js";
import { ANN, ARCHIVED, connect, item, secondCollection, testVault } from "./fixtures.js";
import { assertKeys, refused } from "./shapes.js";

const policy =
  (policy_type) =>
  (operations, resources, reasons = ["*"]) => ({ policy_type, operations, resources, reasons });
const [allow, deny] = [policy("allow"), policy("deny")];
const ALLOW_ALL = allow(["*"], ["*"]);
const TAGGED = { tags: ["x"] };

/** Makes `app` the only user. JSON's strings and arrays are TOML too. */
function configure({ client }, capabilities, policies, user = {}) {
  const table = (name, members) => [
    `[${name}]`,
    ...Object.entries(members).map(([key, value]) => `${key} = ${JSON.stringify(value)}`),
  ];
  const lines = [
    ...table("users.app", { role: "Role", ...user }),
    ...table("roles.Role", { capabilities, policies: policies.map((_, at) => `P${at}`) }),
    ...policies.flatMap((members, at) => table(`policies.P${at}`, members)),
  ];
  return client.iam.setIamConf({ requestBody: lines.join("\n") });
}

const regenerate = ({ client }, name = "app") =>
  client.iam.regenerateUserApiKey({ requestBody: { name } });

/** A user with these rights, and a token for it to try them on. */
async function load(vault, capabilities, policies) {
  await configure(vault, capabilities, policies);
  const [id] = await vault.tokenize([item("randomized", ANN, TAGGED)]);
  return { id, app: connect((await regenerate(vault)).api_key) };
}

testVault(
  "the configuration survives a round trip, and a bad one changes nothing",
  async (vault) => {
    const { id, app } = await load(vault, ["CapTokensReader"], [ALLOW_ALL]);
    const { iam } = vault.client;
    const conf = await iam.getIamConf();
    assert.match(conf, /^\[users\.app\]$/m);
    assert.equal(await iam.setIamConf({ requestBody: conf }), undefined);
    await refused(400, iam.setIamConf({ requestBody: "[users" }));
    await refused(400, configure(vault, ["*"], [ALLOW_ALL], { role: "Missing" }));
    assert.equal(await iam.getIamConf(), conf);
    assert.deepEqual(await app.find(TAGGED), [id]);
  },
);

testVault("a key stops working once it is regenerated or its user is disabled", async (vault) => {
  const { id, app } = await load(vault, ["*"], [ALLOW_ALL]);
  const renewed = await regenerate(vault);
  assertKeys(renewed, ["api_key", "api_key_expiry"]);
  await refused("PV1005", app.find(TAGGED));
  assert.deepEqual(await connect(renewed.api_key).find(TAGGED), [id]);
  await configure(vault, ["*"], [ALLOW_ALL], { disabled: true });
  await refused("PV1011", connect(renewed.api_key).find(TAGGED));
  await refused("PV2021", regenerate(vault, "Admin"));
});

testVault("each capability opens its own routes only", async (vault) => {
  const { id, app } = await load(vault, [], [ALLOW_ALL]);
  await vault.tokenize([item("pci", ANN)], { transactionId: "tx-1" });
  const calls = {
    CapTokensReader: () => app.find(TAGGED),
    CapTokensWriter: () => app.tokenize([item("pci", ANN)]),
    CapTokensDetokenizer: () => app.values(id),
    CapTransactionIdReader: () => app.tokens.getByTransactionId({ id: "tx-1" }),
    CapDataWriter: () => app.add(ANN),
    CapDataSearcher: () =>
      app.objects.searchObjects({ requestBody: { match: ANN }, props: ["id"] }),
    CapCollectionsReader: () => app.client.collections.listCollections(),
    CapIAMReader: () => app.client.iam.getIamConf(),
  };
  for (const held of Object.keys(calls)) {
    await configure(vault, [held], [ALLOW_ALL]);
    for (const [needed, call] of Object.entries(calls)) {
      if (needed === held) assert.ok(await call(), held);
      else assert.deepEqual(await refused("PV1007", call()), { username: "app" });
    }
  }
  await refused("PV1007", configure(app, ["*"], [ALLOW_ALL]));
});

testVault(
  "a search needs an allow and no deny for its operation, resource and reason",
  async (vault) => {
    const { id, app } = await load(vault, ["CapTokensReader"], []);
    for (const [allowed, ...policies] of [
      [false],
      [true, allow(["read"], ["people/tokens"], ["Analytics"])],
      [true, allow(["read"], ["*/tokens"])],
      [false, allow(["write"], ["people/tokens"])],
      [false, allow(["read"], ["staff/tokens", "people/properties/*"])],
      [false, allow(["read"], ["*"], ["Marketing"])],
      [false, ALLOW_ALL, deny(["read"], ["people/tokens"], ["Analytics"])],
      [true, ALLOW_ALL, deny(["read"], ["*"], ["Marketing"]), deny(["delete"], ["*"])],
    ]) {
      await configure(vault, ["CapTokensReader"], policies);
      const search = app.find(TAGGED, { reason: "Analytics" });
      if (allowed) assert.deepEqual(await search, [id], JSON.stringify(policies));
      else assert.deepEqual(await refused("PV1006", search), { username: "app" });
    }
  },
);

testVault("archived tokens need their own grant", async (vault) => {
  const { id, app } = await load(vault, ["*"], [allow(["read"], ["people/tokens"])]);
  await vault.update(id, {}, { expirationSecs: "0" });
  await refused("PV1006", app.find(TAGGED, ARCHIVED));
  await configure(vault, ["*"], [allow(["read"], ["people/archived/tokens"])]);
  assert.deepEqual(await app.find(TAGGED, ARCHIVED), [id]);
});

testVault("detokenize needs both operations on each property", async (vault) => {
  const readable = ["people/properties/name", "people/types/EMAIL.mask"];
  const { id, app } = await load(vault, ["*"], [allow(["detokenize", "read"], readable)]);
  assertKeys(await app.values(id, { props: ["name", "email.mask"] }), ["name", "email.mask"]);
  await refused("PV1006", app.values(id));
  for (const alone of ["detokenize", "read"]) {
    await configure(vault, ["*"], [allow([alone], ["*"])]);
    await refused("PV1006", app.values(id));
  }
});

testVault("writes answer to their own operations", async (vault) => {
  const denials = [deny(["tokenize"], ["people/types/EMAIL"]), deny(["delete", "stats"], ["*"])];
  const { id, app } = await load(vault, ["*"], [ALLOW_ALL, ...denials]);
  await refused("PV1006", app.tokenize([item("pci", { name: "Cy" }, TAGGED), item("pci", ANN)]));
  await refused("PV1006", app.update(id, { object: { fields: { email: "cy@example.com" } } }));
  await refused("PV1006", app.tokens.deleteTokens(TAGGED));
  await refused("PV1006", app.tokens.getTokensCount());
  assert.deepEqual(await vault.tokens.detokenize(TAGGED), [{ token_id: id, fields: ANN }]);
  await app.update(id, { tags: ["y"] });
  assert.deepEqual(await vault.find({ tags: ["y"] }), [id]);

  await configure(vault, ["*"], [ALLOW_ALL, deny(["write"], ["people/tokens"])]);
  await refused("PV1006", app.update(id, TAGGED));
  await refused("PV1006", app.tokens.rotateTokens({ tokenIds: [id] }));
});

testVault("a role alone does not open the native search", async (vault) => {
  const { app } = await load(vault, ["*"], [ALLOW_ALL]);
  assert.equal((await post(app.apiKey, "/vault/v1/search", { query: "tag:x" })).status, 403);
});

testVault("a denial holds through the native search", async (vault) => {
  // The user is the application of the same name, whose rule alone would show everything.
  const rule = { priority: 1, container: "/", transform: "reveal", permissions: ["token:search"] };
  await post(vault.apiKey, "/applications", { name: "app", type: "private", rules: [rule] });
  const { id, app } = await load(vault, ["*"], [ALLOW_ALL]);
  const [other] = await (await secondCollection(vault)).tokenize([item("randomized", ANN, TAGGED)]);
  const search = async () => (await post(app.apiKey, "/vault/v1/search", { query: "tag:x" })).body;
  const data = async () => (await search()).tokens.map((token) => [token.id, token.data]);
  assert.deepEqual(await data(), [
    [other, ANN],
    [id, ANN],
  ]);

  await configure(vault, ["*"], [ALLOW_ALL, deny(["read"], ["people/tokens"])]);
  const { total, tokens } = await search();
  assert.deepEqual([total, ids(tokens)], [1, [other]]);
  await configure(vault, ["*"], [ALLOW_ALL, deny(["read"], ["people/properties/email"])]);
  assert.deepEqual(await data(), [
    [other, ANN],
    [id, undefined],
  ]);
});
