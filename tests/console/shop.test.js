import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { post, url } from "../clients/node/support.js";
import { admin, back, front, pageKey } from "./shop.js";
import { browser, screenshot } from "./support.js";

const NUMBER = "4508750015741019";
const LABELS = ["Name on card", "Card number", "Expiry date", "Security code"];

async function visit(t, address = front.url) {
  const page = await browser.newPage({ viewport: { width: 520, height: 520 } });
  t.after(() => page.close());
  await page.addInitScript(() => {
    globalThis.heard = [];
    addEventListener("message", ({ data }) => globalThis.heard.push(data));
  });
  await page.goto(address);
  return page;
}

async function checkout(t) {
  const page = await visit(t);
  const form = page.frameLocator("iframe");
  const [name, number, expiry, code] = LABELS.map((label) => form.getByLabel(label));
  await name.waitFor();
  const status = (text) => page.getByRole("status").getByText(text).waitFor();
  return { page, form, name, number, expiry, code, status };
}

test("the number reaches the processor, and none of the shop's traffic", async (t) => {
  const { page, name, number, expiry, status } = await checkout(t);
  await name.click();
  await page.keyboard.type("A CARDHOLDER");
  for (const text of [NUMBER, "539", "737"]) {
    await page.keyboard.press("Tab");
    await page.keyboard.type(text);
  }
  assert.equal(await number.inputValue(), "4508 7500 1574 1019");
  assert.equal(await expiry.inputValue(), "05 / 39");
  await screenshot(page, "shop-filled");
  assert.equal(await page.evaluate(() => document.querySelector("iframe").contentDocument), null);
  await page.keyboard.press("Enter");
  await status("Paid with XXXXXXXXXXXX1019");
  await screenshot(page, "shop-paid");

  const card = { number: NUMBER, expiration_month: "5", expiration_year: "2039", cvc: "737" };
  const lines = readFileSync(process.env.PROCESSOR_LOG, "utf8").split("\n");
  assert.deepEqual(JSON.parse(lines.find((line) => line.includes(NUMBER))).card, card);
  const heard = JSON.stringify(await page.evaluate(() => globalThis.heard));
  for (const [traffic, proof] of [
    [front.text(), "POST /charge"],
    [back.text(), "POST /proxy/charges"],
    [heard, "complete"],
  ]) {
    assert.ok(traffic.includes(proof), traffic);
    assert.doesNotMatch(traffic, /4508\D?7500|7500\D?1574|"737"|CARDHOLDER/);
  }
});

test("faults are shown and tied to their fields, and autofill's spellings are read", async (t) => {
  const { page, form, name, number, expiry, code, status } = await checkout(t);
  await number.fill("4508750015741018");
  await expiry.fill("01/20");
  await page.getByRole("button").click();
  await status("not complete");
  await screenshot(page, "shop-faults");
  const describe = (input) => [
    input.autocomplete,
    input.ariaInvalid,
    document.getElementById(input.getAttribute("aria-describedby")).textContent,
  ];
  assert.deepEqual(
    await Promise.all([name, number, expiry, code].map((it) => it.evaluate(describe))),
    [
      ["cc-name", "true", "Enter the name on the card."],
      ["cc-number", "true", "Check the card number."],
      ["cc-exp", "true", "The card has expired."],
      ["cc-csc", "true", "Enter its 3 digits."],
    ],
  );
  assert.equal(await form.locator(":focus").getAttribute("id"), "name");

  await number.fill("378282246310005");
  assert.equal(await number.inputValue(), "3782 822463 10005");
  for (const spelling of ["05/2039", "2039-05", "5/39"]) {
    await expiry.fill(spelling);
    assert.equal(await expiry.inputValue(), "05 / 39");
  }
  await name.fill("A CARDHOLDER");
  await number.fill("4000-0000-0000-0002");
  await code.fill("123");
  await page.getByRole("button").click();
  await status("declined");
});

test("the page gets an id, the brand and the last four, whatever it asks for", async (t) => {
  const { page } = await checkout(t);
  await page.evaluate(async (key) => {
    document.querySelector("iframe").remove();
    const style = { color: "rgb(1, 2, 3)", background: "url(/keystroke)" };
    globalThis.form = await globalThis.TokenVault.mount("#card", { key, style });
  }, pageKey);
  const field = (label) => page.frameLocator("iframe").getByLabel(label);
  await field("Card number").fill("5123450000000008");
  await field("Expiry date").fill("0139");
  await field("Security code").fill("100");
  const look = (input) => [getComputedStyle(input).color, getComputedStyle(input).backgroundImage];
  assert.deepEqual(await field("Card number").evaluate(look), ["rgb(1, 2, 3)", "none"]);
  const options = { id: "{{ data.number }}", mask: "{{ data }}", metadata: { order: "7" } };
  const { id, ...rest } = await page.evaluate((it) => globalThis.form.submit(it), options);
  assert.deepEqual(rest, { brand: "mastercard", last4: "0008" });
  assert.match(id, /^[0-9a-f-]{36}$/);
  const found = await post(admin, "/tokens/search", { query: "metadata.order:7" });
  assert.equal(found.body.data[0].id, id);
});

test("a page of another origin can neither frame the form nor call the vault", async (t) => {
  const page = await visit(t, front.url.replace("127.0.0.1", "localhost"));
  await page.getByRole("status").getByText("allowed origins").waitFor();
  const refusal = page.waitForEvent("console", (line) => line.text().includes("frame-ancestors"));
  await page.evaluate(
    (src) => document.body.append(Object.assign(document.createElement("iframe"), { src })),
    `${url}/collect/form?key=${pageKey}&origin=${front.url}`,
  );
  await refusal;

  const create = ([vault, key]) =>
    fetch(`${vault}/tokens`, {
      method: "POST",
      headers: { "BT-API-KEY": key },
      body: '{"type":"token","data":1}',
    }).then(
      (reply) => reply.status,
      () => "blocked",
    );
  assert.equal(await page.evaluate(create, [url, pageKey]), "blocked");
  assert.equal(await (await visit(t)).evaluate(create, [url, pageKey]), 201);
});
