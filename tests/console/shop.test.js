import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { card, fieldOf, fill, knownTo, visit } from "./frames.js";
import { CODE_SECONDS, admin, back, charges, front } from "./shop.js";
import { native, press, screenshot } from "./support.js";

const PAY = "Pay €24.00";

async function checkout(t, number) {
  const page = await visit(t, front.url);
  await fieldOf(page, "Name on card").waitFor();
  if (number) await fill(page, { "Name on card": "A CARDHOLDER", ...card(number) });
  const status = (text) => page.getByRole("status").getByText(text).waitFor({ timeout: 40_000 });
  return { page, status };
}

const stored = async (last4) =>
  (await native(admin, "POST", "search", { query: `last4:${last4}` })).tokens;

test("a card is charged, kept, shown and charged again, and only the processor gets it", async (t) => {
  const number = "4508750015741019";
  const { page, status } = await checkout(t);
  await fieldOf(page, "Name on card").click();
  await page.keyboard.type("A CARDHOLDER");
  for (const text of [number, "539", "737"]) {
    await page.keyboard.press("Tab");
    await page.keyboard.type(text);
  }
  await screenshot(page, "shop-filled");
  await page.keyboard.press("Enter");
  await status("Paid with the card that ends in 1019");
  await screenshot(page, "shop-paid");
  const known = [await knownTo(page)];
  const [{ value: customer }] = await page.context().cookies();
  const [token] = await stored("1019");
  assert.deepEqual([token.object_id, token.expires_at], [customer, undefined]);

  await page.reload();
  await press(page, "Show its number");
  await page.frameLocator("#kept iframe").getByText("4508 7500 1574 1019").waitFor();
  await fieldOf(page, "Name on card").waitFor();
  await screenshot(page, "shop-shown");
  known.push(await knownTo(page));
  await sleep(CODE_SECONDS * 1_000);
  await press(page, "Pay with the card that ends in 1019");
  await status("Paid");

  const rest = { expiration_month: 5, expiration_year: 2039, cardholder_name: "A CARDHOLDER" };
  assert.deepEqual(charges(number), [
    { number, ...rest, cvc: "737" },
    { number, ...rest },
  ]);
  for (const [traffic, proof] of [
    [front.text(), "POST /show"],
    [back.text(), "POST /proxy/charges"],
    [known.join(), token.id],
  ]) {
    assert.ok(traffic.includes(proof), traffic);
    assert.doesNotMatch(traffic, /4508\D?7500|7500\D?1574|"737"|CARDHOLDER/);
  }
});

test("faults are shown, go when mended, and a declined card is left to expire", async (t) => {
  const { page, status } = await checkout(t);
  await fill(page, { "Card number": "4508750015741018", "Expiry date": "01/20" });
  await press(page, PAY);
  await status("not complete");
  await screenshot(page, "shop-faults");
  const inputs = page.frameLocator("iframe").locator("input");
  const describe = (all) =>
    all.map((input) => [
      input.autocomplete,
      input.ariaInvalid,
      document.getElementById(input.getAttribute("aria-describedby")).textContent,
    ]);
  assert.deepEqual(await inputs.evaluateAll(describe), [
    ["cc-name", "true", "Enter the name on the card."],
    ["cc-number", "true", "Check the card number."],
    ["cc-exp", "true", "The card has expired."],
    ["cc-csc", "true", "Enter its 3 digits."],
  ]);
  assert.equal(await page.frameLocator("iframe").locator(":focus").getAttribute("id"), "name");

  await fill(page, { "Name on card": "A CARDHOLDER", ...card("4000-0000-0000-0002") });
  await page.getByText("not complete").waitFor({ state: "detached" });
  await press(page, PAY);
  await status("declined");
  const minutesLeft = (Date.parse((await stored("0002"))[0].expires_at) - Date.now()) / 60_000;
  assert.equal(Math.round(minutesLeft), 60);
  await fill(page, card("5123450000000008"));
  await press(page, PAY);
  await status("Paid with the card that ends in 0008");
});

test("after a lost reply, paying again charges nothing more", async (t) => {
  const { page, status } = await checkout(t, "4111111111111111");
  const lose = (route) => route.fetch().then(() => route.abort());
  await page.route("**/charge", lose, { times: 1 });
  await press(page, PAY);
  await status("did not answer");
  await press(page, PAY);
  await status("Paid");
  assert.equal(charges("4111111111111111").length, 1);
  assert.equal((await stored("1111")).length, 1);
});

test("after a processor takes 27 s, paying again charges nothing more", async (t) => {
  const { page, status } = await checkout(t, "4000000000000259");
  await press(page, PAY);
  await status("unconfirmed");
  await page.reload();
  await fill(page, { "Name on card": "A CARDHOLDER", ...card("4000000000000259") });
  await press(page, PAY);
  await status("Paid");
  assert.equal(charges("4000000000000259").length, 1);
});

test("a page of an origin that the application does not list gets no form", async (t) => {
  const page = await visit(t, front.url.replace("127.0.0.1", "localhost"));
  await page.getByRole("status").getByText("could not be done").waitFor();
  assert.equal(await page.locator("iframe").count(), 0);
});
