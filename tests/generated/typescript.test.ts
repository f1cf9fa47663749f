// A generated TypeScript client, and the CloudEvents SDK.

import assert from "node:assert/strict";
import { test } from "node:test";

import { CloudEvent, HTTP } from "cloudevents";
import createClient from "openapi-fetch";

import type { paths } from "./vault.js";

const baseUrl = process.env.TOKENVAULT_URL;
const headers = { Authorization: `Bearer ${process.env.TOKENVAULT_API_KEY}` };
const vault = createClient<paths>({ baseUrl, headers });

test("it stores, searches, updates on a revision and meets a typed error", async () => {
  const token = { data: "a secret", tags: ["typescript"] };
  await vault.POST("/vault/v1/events", { body: { type: "token.created", token } });
  const { data } = await vault.POST("/vault/v1/search", { body: { query: "tag:typescript" } });
  const [found] = data!.tokens;
  assert.equal(found.data, "a secret");

  const update = () =>
    vault.POST("/vault/v1/events", {
      body: {
        type: "token.updated",
        token_id: found.id,
        if_revision: found.revision,
        token: { tags: ["new"] },
      },
    });
  assert.equal((await update()).data?.results[0].status, "applied");
  const { error } = await update();
  assert.deepEqual([error?.status, error?.errors?.[0].field], [409, "if_revision"]);
});

test("CloudEvents in each of the three modes", async () => {
  const event = (subject: string) =>
    new CloudEvent({ type: "token.created", source: "/shop", subject, data: { data: subject } });
  const batch = {
    headers: { "content-type": "application/cloudevents-batch+json" },
    body: JSON.stringify([event("first"), event("second")]),
  };
  for (const message of [
    HTTP.binary(event("binary")),
    HTTP.structured(event("structured")),
    batch,
  ]) {
    const reply = await fetch(`${baseUrl}/vault/v1/events`, {
      method: "POST",
      headers: { ...(message.headers as Record<string, string>), ...headers },
      body: message.body as string,
    });
    assert.equal(reply.status, 200, await reply.text());
  }
  const ids = ["binary", "structured", "first", "second"];
  const { data } = await vault.POST("/vault/v1/tokens/lookup", { body: { ids } });
  assert.deepEqual(
    data?.tokens.map((token) => token.data),
    ids,
  );
});
