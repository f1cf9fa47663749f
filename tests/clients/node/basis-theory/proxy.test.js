import assert from "node:assert/strict";
import { readFileSync } from "node:fs";

import { assertHas } from "../support.js";
import { newApplication, testBoth, testWith } from "./fixtures.js";
import { basisTheoryJs } from "./sdks.js";

const destinationUrl = process.env.RECEIVER_URL;

function received(path) {
  const lines = readFileSync(process.env.RECEIVED, "utf8").split("\n").slice(0, -1);
  return lines.map((line) => JSON.parse(line)).find((request) => request.path === path);
}

testBoth("a proxy is made, changed and deleted", async ({ proxies, getProxy, refused }) => {
  const { id, key } = await proxies.create({ name: "Processor", destinationUrl });
  await proxies.patch(id, { name: "Issuer" });
  assertHas(await getProxy(id), { key, name: "Issuer", destinationUrl });
  assertHas(await proxies.update(id, { name: "Bank", destinationUrl }), { key, name: "Bank" });
  await proxies.delete(id);
  await refused(404, getProxy(id));
});

testWith(basisTheoryJs, "a call sends a card, with or without a proxy", async (admin, connect) => {
  const number = "4508750015741019";
  const { id } = await admin.tokens.create({ type: "card", data: { number } });
  const configuration = { KEY: "sk_processor" };
  const { key } = await admin.proxies.create({ name: "Processor", destinationUrl, configuration });
  const application = await newApplication(admin, { permissions: ["proxy:invoke"] });
  const { proxy, refused } = await connect(application.key);

  const body = { card_number: `{{ token: ${id} | json: '$.data.number' }}` };
  const headers = { "BT-PROXY-URL": destinationUrl };
  await proxy.post({ path: `/${id}`, query: { try: "1" }, headers, body });
  assert.deepEqual(JSON.parse(received(`/${id}?try=1`).body), { card_number: number });

  await proxy.post({
    path: `/${key}`,
    headers: { "BT-PROXY-KEY": key, "X-Key": "{{ config: KEY }}" },
    body,
  });
  assertHas(received(`/${key}`).headers, { "x-key": "sk_processor", "bt-api-key": undefined });
  const error = await refused(400, proxy.post({ headers, body: { card: "{{ absent }}" } }));
  assert.match(error.proxy_error.detail, /names no token/);
});
