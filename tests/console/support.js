import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after } from "node:test";
import { chromium } from "playwright-core";

import { newTenant, post, url } from "../clients/node/support.js";

export const SAMPLES = readFileSync(
  new URL("../../docs/sample-events.ndjson", import.meta.url),
  "utf8",
)
  .trim()
  .split("\n")
  .map((line) => JSON.parse(line));

/** The origin of the identity provider. */
export const provider = process.env.PROVIDER_URL;

export const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM,
  args: ["--disable-gpu", "--disable-quic"],
});
after(() => browser.close());

export const created = (id, token) => ({ type: "token.created", token_id: id, token });

export async function publish(key, events) {
  const reply = await post(key, "/vault/v1/events", events);
  assert.equal(reply.status, 200, JSON.stringify(reply.body));
}

/** The admin key of a new tenant with these events. */
export async function tenantWith(events) {
  const key = await newTenant();
  await publish(key, events);
  return key;
}

/** The sign-in page. The test fails if it throws, breaks its policy or calls a stranger. */
export async function open(t, options = {}) {
  const page = await browser.newPage({ viewport: { width: 1400, height: 800 }, ...options });

  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (line) => /Content.Security/i.test(line.text()) && faults.push(line.text()));
  page.on(
    "request",
    (request) =>
      [url, provider].includes(new URL(request.url()).origin) || faults.push(request.url()),
  );
  t.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(`${url}/console`);
  return page;
}

export async function signIn(page, key) {
  await page.getByLabel("API key").fill(key);
  await page.keyboard.press("Enter");
  await settled(page);
  return page;
}

export const settled = (page) =>
  page.locator('main .listing[aria-busy="false"]:visible').waitFor({ state: "attached" });

export async function search(page, query) {
  await page.locator("#query").fill(query);
  await page.keyboard.press("Enter");
  return ids(page);
}

export async function ids(page) {
  await settled(page);
  return page.locator("#tokens .id").allTextContents();
}

export const press = (page, name) => page.getByRole("button", { name, exact: true }).click();

export const screenshot = (page, name) =>
  page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png`, fullPage: true });

export async function application(admin, rights) {
  const reply = await post(admin, "/applications", {
    name: crypto.randomUUID(),
    type: "private",
    ...rights,
  });
  assert.equal(reply.status, 201);
  return reply.body;
}

export async function native(key, method, path, body) {
  const headers = { Authorization: `Bearer ${key}` };
  const reply = await fetch(`${url}/vault/v1/${path}`, {
    method,
    headers,
    body: JSON.stringify(body),
  });
  assert.ok(reply.ok, await reply.clone().text());
  return reply.json();
}

export const visit = (page, name) => page.getByRole("link", { name }).click();
