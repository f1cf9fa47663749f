// A merchant's page, and what it can learn.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";

import { url } from "../clients/node/support.js";
import { browser } from "./support.js";

const server = createServer((request, reply) => {
  const vault = new URL(request.url, url).searchParams.get("vault") ?? url;
  reply.setHeader("Content-Type", "text/html");
  reply.end(`<!doctype html><script src="${vault}/collect.js"></script><div id="here"></div>`);
});
await once(server.listen(0, "127.0.0.1").unref(), "listening");

/** That of an empty page with the vault's script. */
export const origin = `http://127.0.0.1:${server.address().port}`;

/** The page notes every message that it is sent, over a port too. */
export async function visit(t, address = origin) {
  const context = await browser.newContext({ viewport: { width: 360, height: 640 } });
  const page = await context.newPage();
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  t.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  await page.addInitScript(() => {
    globalThis.heard = [];
    const note = ({ data }) => globalThis.heard.push(data);
    addEventListener("message", note);
    globalThis.MessageChannel = class extends MessageChannel {
      constructor() {
        super();
        this.port1.addEventListener("message", note);
      }
    };
    globalThis.outcome = (promise) =>
      promise.catch(({ code, message, detail }) => ({ code, message, detail }));
  });
  await page.goto(address);
  return page;
}

/** All that the page's own scripts have been told, or can read. */
export const knownTo = (page) =>
  page.evaluate(() =>
    JSON.stringify([
      globalThis.heard,
      document.documentElement.outerHTML,
      [...document.querySelectorAll("iframe")].map((it) => it.contentDocument?.body.innerHTML),
    ]),
  );

export const fieldOf = (page, label) => page.frameLocator("iframe").last().getByLabel(label);

export async function fill(page, values) {
  for (const [label, value] of Object.entries(values)) await fieldOf(page, label).fill(value);
}

export const card = (number) => ({
  "Card number": number,
  "Expiry date": "05/39",
  "Security code": "737",
});
