import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { post, url } from "../clients/node/support.js";
import {
  created,
  ids,
  native,
  open,
  press,
  provider,
  publish,
  screenshot,
  search,
  settled,
  signIn,
  tenantWith,
  visit,
} from "./support.js";

const PERSON = "ann@example.com";
const EVENTS = [
  created("tokSsn", { type: "social_security_number", data: "123-45-6789", object_id: PERSON }),
  created("tokOther", { data: "other" }),
];

test("a token is archived, restored and deleted", async (t) => {
  const page = await signIn(await open(t), await tenantWith(EVENTS));
  const gone = (id) =>
    page.getByRole("button", { name: `Open ${id}` }).waitFor({ state: "detached" });
  await press(page, "Open tokOther");
  await press(page, "Archive tokOther");
  await gone("tokOther");
  await page.getByRole("button", { name: "token: 1" }).waitFor({ state: "detached" });
  await search(page, "tokOther");
  await page.getByText("Archived tokens are left out").waitFor();
  assert.deepEqual(await search(page, "status:archived"), ["tokOther"]);
  await press(page, "Open tokOther");
  await press(page, "Restore tokOther");
  await gone("tokOther");
  await search(page, "");
  await press(page, "Open tokSsn");
  await press(page, "Delete tokSsn");
  await press(page, "Cancel");
  await press(page, "Delete tokSsn");
  await press(page, "Delete for good");
  await gone("tokSsn");
  assert.deepEqual(await ids(page), ["tokOther"]);
});

test("a person's page is masked, gives a whole report, and erases them", async (t) => {
  const key = await tenantWith(EVENTS);
  const page = await signIn(await open(t), key);
  await press(page, PERSON);
  await page.locator("#person").getByText("XXX-XX-6789").waitFor();
  assert.equal(page.url(), `${url}/console#person`);
  assert.ok((await native(key, "GET", "audit?limit=1000")).entries.every((it) => !it.revealed));
  await screenshot(page, "person");
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    press(page, "Download the report"),
  ]);
  const report = JSON.parse(readFileSync(await download.path(), "utf8"));
  assert.deepEqual([report.complete, report.tokens.map((it) => it.data)], [true, ["123-45-6789"]]);
  await press(page, `Erase ${PERSON}`);
  await page.locator("#question").getByText("Tokens: 1. Objects: 1.").waitFor();
  const erasures = (await native(key, "GET", "audit")).entries
    .map((it) => it.operation)
    .filter((it) => it.includes("erase"));
  assert.deepEqual(erasures, ["POST /vault/v1/subjects/erase (dry run)"]);
  await press(page, "Erase for good");
  await page.getByText("Erased. Tokens: 1.").waitFor();
  assert.equal((await native(key, "POST", "search", {})).total, 1);
});

test("an application is made, its key is shown once and revoked, and the audit trail has it all", async (t) => {
  const page = await signIn(await open(t), await tenantWith(EVENTS));
  await visit(page, "Applications");
  await page.locator("#application-form").getByLabel("Name").fill("support");
  await press(page, "Create");
  const key = await page.locator("#issued-keys code").textContent();
  await press(page, "Done");
  await page.locator("#issued-keys:empty").waitFor({ state: "attached" });
  assert.equal((await native(key, "GET", "tokens/tokSsn")).data, "XXX-XX-6789");
  const revoke = page.getByRole("button", { name: /Revoke key .* of support/ });
  await revoke.waitFor();
  await screenshot(page, "applications");
  await revoke.click();
  await press(page, "Revoke for good");
  await revoke.waitFor({ state: "detached" });
  assert.equal((await post(key, "/vault/v1/search", {})).status, 401);

  await visit(page, "Audit");
  await page.locator("#audit").getByText("POST /applications").waitFor();
  await screenshot(page, "audit");
  await page.locator("#audit-form").getByLabel("Application").fill("support");
  await press(page, "Show entries");
  await page.locator("#audit").getByText("GET /vault/v1/tokens/{id}").waitFor();
  await settled(page);
  assert.equal(await page.locator("#audit tbody tr").count(), 1);
});

test("an index is defined, gets ready and is dropped", async (t) => {
  const page = await signIn(await open(t), await tenantWith(EVENTS));
  await visit(page, "Indexes");
  await page.locator("#index-form").getByLabel("Name").fill("all");
  await page.getByLabel("Expression").fill("{{ data }}");
  await press(page, "Define");
  await page.locator("#indexes").getByText("Ready").waitFor();
  await screenshot(page, "indexes");
  await press(page, "Drop all");
  await press(page, "Drop the index");
  await page.getByText("No index is defined.").waitFor();
});

test("a subscription shows its lag and its error, and is paused", async (t) => {
  const key = await tenantWith(EVENTS);
  await native(key, "POST", "subscriptions", { name: "billing", url: `${provider}/no-such-hook` });
  await publish(key, created("tokLater", { data: "x" }));
  const page = await signIn(await open(t), key);
  await visit(page, "Subscriptions");
  await page.getByText("the receiver answered 404").waitFor();
  assert.notEqual(await page.locator("#subscriptions td").nth(2).textContent(), "0");
  await screenshot(page, "subscriptions");
  await press(page, "Pause billing");
  await page.getByRole("button", { name: "Resume billing" }).waitFor();
});

test("a token at the limits keeps its row short", async (t) => {
  const long = (length) => Array.from({ length: 64 }, (_, n) => `${n}`.padEnd(length, "x"));
  const metadata = Object.fromEntries(long(500).map((value, n) => [`k${n}`, value]));
  const events = [created("w".repeat(400), { data: "x", tags: long(256), metadata })];
  const page = await signIn(await open(t), await tenantWith(events));
  assert.ok((await page.locator("#tokens tbody tr").boundingBox()).height < 400);
});
