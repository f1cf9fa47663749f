import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { createInterface } from "node:readline";
import { test } from "node:test";

import { assertHas, newTenant, post, url } from "../clients/node/support.js";
import { card, fieldOf, fill, knownTo, origin, visit } from "./frames.js";
import { application, created, native, publish, screenshot } from "./support.js";

const VISA = "4508750015741019";
const PAGE = { type: "public", permissions: ["token:create"], allowed_origins: [origin] };
const admin = await newTenant();
const { key } = await application(admin, PAGE);

async function session(permission, terms = {}) {
  const rules = [{ priority: 1, container: "/", transform: "reveal", permissions: [permission] }];
  const fields = { rules, object_id: "ann", ...terms };
  return (await native(admin, "POST", "sessions", fields)).session_key;
}

const mount = (page, options) =>
  page.evaluate(async (options) => {
    globalThis.form = await globalThis.outcome(globalThis.TokenVault.mount("#here", options));
    return { code: globalThis.form.code, detail: globalThis.form.detail };
  }, options);
const submit = (page, options) =>
  page.evaluate((options) => globalThis.outcome(globalThis.form.submit(options)), options);
const faultOf = (page, id) => page.frameLocator("iframe").locator(`#${id}-fault`).textContent();
const count = async (query) => (await native(admin, "POST", "search", { query })).total;

async function mounted(t, options = { key }) {
  const page = await visit(t);
  assert.equal((await mount(page, options)).detail, undefined);
  return page;
}

/** Puts the caret into this text, presses the keys, and gives the text then. */
async function edit(input, text, caret, keys) {
  await input.fill(text);
  await input.evaluate((it, caret) => it.setSelectionRange(caret, caret), caret);
  for (const key of keys) await input.press(key);
  return input.inputValue();
}

test("an edit of the month leaves the year alone, and a far year is questioned", async (t) => {
  const page = await mounted(t);
  const expiry = fieldOf(page, "Expiry date");
  for (const [text, caret, keys, wanted] of [
    ["12 / 31", 2, ["Backspace", "1"], "11 / 31"],
    ["05 / 31", 1, ["6", "Delete"], "06 / 31"],
    ["12 / 31", 2, ["Backspace", "Backspace", "0", "7"], "07 / 31"],
    ["12 / 31", 5, ["Backspace", "Backspace", "1"], "11 / 31"],
    ["12 / 31", 6, ["Backspace", "4"], "12 / 41"],
    ["12 / 31", 7, ["Backspace", "Backspace", "Backspace"], "1"],
  ]) {
    assert.equal(await edit(expiry, text, caret, keys), wanted, keys.join());
  }
  await fill(page, { ...card(VISA), "Expiry date": "06/93" });
  assert.equal((await submit(page)).code, "incomplete");
  assert.equal(await faultOf(page, "expiry"), "Check the year.");
});

test("a date and digits are read as people type them", async (t) => {
  const page = await mounted(t);
  const expiry = fieldOf(page, "Expiry date");
  for (const text of [
    "1-31",
    "1.31",
    "1/31",
    "1 31",
    "131",
    "0131",
    "01/2031",
    "٠١/٣١",
    "０１３１",
  ]) {
    await expiry.clear();
    await expiry.pressSequentially(text);
    assert.equal(await expiry.inputValue(), "01 / 31", `typed ${text}`);
    await expiry.fill(text);
    assert.equal(await expiry.inputValue(), "01 / 31", `pasted ${text}`);
  }
  await expiry.fill("2031-01");
  assert.equal(await expiry.inputValue(), "01 / 31");
  await fill(page, { "Card number": "۴۵۰۸ ٧٥٠٠ १५७४ 1019" });
  assert.equal(await fieldOf(page, "Card number").inputValue(), "4508 7500 1574 1019");
});

test("a number is refused by its length, loses no digit, and can mend its code", async (t) => {
  const page = await mounted(t);
  for (const [number, fault] of [
    ["411111111111116", "Enter the whole card number."],
    ["41111111111111113", "The card number has too many digits."],
  ]) {
    await fill(page, card(number));
    assert.equal((await submit(page)).code, "incomplete");
    assert.equal(await faultOf(page, "number"), fault);
  }
  const number = fieldOf(page, "Card number");
  assert.equal(await edit(number, "5123450000000008", 6, ["9"]), "5123 4950 0000 0000 8");
  assert.equal(await faultOf(page, "number"), "The card number has too many digits.");
  await number.press("Backspace");
  assert.equal(await number.inputValue(), "5123 4500 0000 0008");
  assert.equal(await faultOf(page, "number"), "");

  await fill(page, { "Security code": "7373" });
  assert.equal(await faultOf(page, "code"), "Enter its 3 digits.");
  await number.fill("378282246310005");
  assert.equal(await number.inputValue(), "3782 822463 10005");
  assert.equal(await faultOf(page, "code"), "");
});

test("a double click, or a retry after a lost reply, makes one token", async (t) => {
  const page = await mounted(t);
  await fill(page, card("4111111111111111"));
  const lose = (route) => route.fetch().then(() => route.abort());
  await page.route("**/tokens", lose, { times: 1 });
  assert.equal((await submit(page)).code, "unavailable");
  const cards = [...(await Promise.all([submit(page), submit(page)])), await submit(page)];
  assert.equal(new Set(cards.map((it) => it.id)).size, 1);
  assert.equal(await count("last4:1111"), 1);

  await publish(admin, { type: "token.deleted", token_id: cards[0].id });
  assert.match((await submit(page)).id, new RegExp(`^(?!${cards[0].id})`));
});

test("a vault that is paused, failing or stopped gives words and a code", async (t) => {
  const folder = mkdtempSync(`${tmpdir()}/frames-`);
  const flags = ["--listen", "127.0.0.1:0", "--data-dir", `${folder}/data`];
  const node = spawn(process.env.SERVER, ["serve", ...flags, "--bootstrap-key", admin], {
    env: { HOME: folder },
  });
  t.after(() => rmSync(folder, { recursive: true }));
  t.after(() => node.kill("SIGKILL"));
  let vault;
  for await (const line of createInterface(node.stderr)) {
    if (line.includes('"ready"') && (vault = `http://${JSON.parse(line).address}`)) break;
  }
  const made = await fetch(`${vault}/applications`, {
    method: "POST",
    headers: { "BT-API-KEY": admin },
    body: JSON.stringify({ name: "page", ...PAGE }),
  });
  const own = { key: (await made.json()).key };
  const page = await visit(t, `${origin}/?vault=${vault}`);
  await mount(page, own);
  await fill(page, card(VISA));

  node.kill("SIGSTOP");
  const late = submit(page);
  await page.frameLocator("iframe").locator("form[aria-busy=true]").getByText("Saving…").waitFor();
  await screenshot(page, "form-busy");
  assertHas(await late, { code: "timeout", message: "This is taking too long. Please try again." });
  assert.ok(await fieldOf(page, "Card number").isEditable());
  node.kill("SIGCONT");
  assert.equal((await submit(page)).last4, "1019");
  const listed = await fetch(`${vault}/tokens`, { headers: { "BT-API-KEY": admin } });
  assert.equal((await listed.json()).data.length, 1);

  const message = "This is not available right now. Please try again in a moment.";
  const detail = "NATS JetStream is unavailable: the connection is down";
  for (const reply of [
    { status: 503, json: { detail } },
    { status: 502, body: "Bad Gateway" },
  ]) {
    await page.route("**/tokens", (route) => route.fulfill(reply));
    assertHas(await submit(page), { code: "unavailable", message });
  }
  await page.unrouteAll();
  node.kill("SIGKILL");
  await once(node, "exit");
  assertHas(await submit(page), { code: "unavailable", message });
  assert.equal((await mount(page, own)).code, "not_loaded");
});

test("every promise settles", async (t) => {
  const page = await mounted(t, { key, style: null, labels: null, type: null });
  await fill(page, card(VISA));
  await page.route("**/tokens", () => {});
  const pending = submit(page);
  await page.frameLocator("iframe").getByText("Saving…").waitFor();
  await page.evaluate(() => globalThis.form.remove());
  assert.deepEqual([(await pending).code, (await submit(page)).code], ["removed", "removed"]);
  for (const [options, code] of [
    [null, "refused"],
    [{ key, askname: true }, "refused"],
    [{ key, style: { colour: "red" } }, "refused"],
    [{ key, type: "passport" }, "refused"],
    [{ key, labels: { numbre: "x" } }, "refused"],
    [{ session: "session_0_unknown" }, "expired"],
    [{ session: admin }, "refused"],
  ]) {
    assert.equal((await mount(page, options)).code, code, JSON.stringify(options));
  }
});

test("it is readable in a dark page", async (t) => {
  const page = await visit(t);
  await page.addStyleTag({ content: ":root { color-scheme: dark }" });
  const look = (input) => [
    getComputedStyle(document.documentElement).colorScheme,
    getComputedStyle(input).color,
    getComputedStyle(input).backgroundColor,
  ];
  for (const [style, color, background] of [
    [{ color: "white" }, "rgb(255, 255, 255)", "rgba(0, 0, 0, 0)"],
    [{ background: "white" }, "rgb(22, 36, 42)", "rgb(255, 255, 255)"],
    [undefined, "rgb(255, 255, 255)", "rgba(0, 0, 0, 0)"],
  ]) {
    await mount(page, { key, style });
    await fill(page, card("4508750015741018"));
    const got = await fieldOf(page, "Card number").evaluate(look);
    assert.deepEqual(got, ["dark", color, background]);
  }
  await screenshot(page, "form-dark");
});

for (const [type, wrong, right, data] of [
  [
    "bank",
    { "Account number": "12AB3456" },
    { "Routing number": "021000021", "Account number": "5873 1904 66" },
    { routing_number: "021000021", account_number: "5873190466" },
  ],
  [
    "iban",
    { IBAN: "DE5137040044053201300" },
    { IBAN: "de89 3704 0044 0532 0130 00" },
    "DE89370400440532013000",
  ],
  [
    "social_security_number",
    { "Social Security number": "58731904" },
    { "Social Security number": "587319046" },
    "587-31-9046",
  ],
]) {
  test(`a frame takes a token of the type ${type} under a session`, async (t) => {
    const page = await mounted(t, { session: await session("token:create"), type });
    await fill(page, { ...right, ...wrong });
    assert.equal((await submit(page)).code, "incomplete");
    await screenshot(page, `form-${type}`);
    await fill(page, right);
    const { id, ...rest } = await submit(page);
    assert.deepEqual(rest, { last4: (data.account_number ?? data).slice(-4) });
    assertHas(await native(admin, "GET", `tokens/${id}`), { type, data, object_id: "ann" });
    assert.doesNotMatch(await knownTo(page), /587\D?31|3704\D?0044|session_/);
  });
}

test("labels replace its words, as text", async (t) => {
  const labels = {
    number: "<b>Kartennummer",
    numberShort: "Zu kurz.",
    incomplete: "Es fehlt etwas.",
  };
  const page = await mounted(t, { key, labels });
  await fill(page, { "<b>Kartennummer": "4" });
  assert.equal((await submit(page)).message, labels.incomplete);
  assert.equal(await faultOf(page, "number"), labels.numberShort);
});

test("show puts a secret where the page cannot read it, and copies it", async (t) => {
  const data = { number: VISA };
  await publish(admin, [
    created("anns", { type: "card", data, object_id: "ann" }),
    created("note", { data: "<i>a note</i>", object_id: "ann" }),
    created("bobs", { type: "card", data, object_id: "bob" }),
  ]);
  const [page, reading] = [await visit(t), await session("token:read")];
  await page.context().grantPermissions(["clipboard-read", "clipboard-write"]);
  const show = (options) =>
    page.evaluate((it) => globalThis.outcome(globalThis.TokenVault.show("#here", it)), {
      session: reading,
      ...options,
    });
  for (const options of [
    { id: "bobs", field: "number" },
    { id: "anns", field: "pin" },
    { id: "anns" },
  ]) {
    assert.equal((await show(options)).code, "refused");
  }
  await show({ id: "note" });
  await page.frameLocator("iframe").getByText("<i>a note</i>").waitFor();
  await show({ id: "anns", field: "number" });
  const frame = page.frameLocator("iframe").last();
  await frame.getByRole("button", { name: "Copy" }).click();
  await frame.getByText("Copied").waitFor();
  await screenshot(page, "show");
  assert.doesNotMatch(await knownTo(page), /4508|a note/);
  assert.equal(await page.evaluate(() => navigator.clipboard.readText()), VISA);

  const read = ([vault, key]) =>
    fetch(`${vault}/tokens/anns`, { headers: { "BT-API-KEY": key } }).catch(() => "blocked");
  assert.equal(await page.evaluate(read, [url, reading]), "blocked");
});

test("the page gets an id, the brand and the last four, whatever it asks for", async (t) => {
  const style = { color: "rgb(1, 2, 3)", background: "url(/keystroke)" };
  const page = await mounted(t, { key, style });
  await fill(page, card("5123450000000008"));
  const look = (input) => [getComputedStyle(input).color, getComputedStyle(input).backgroundImage];
  assert.deepEqual(await fieldOf(page, "Card number").evaluate(look), ["rgb(1, 2, 3)", "none"]);
  assert.equal((await submit(page, { id: "{{ data.number }}" })).code, "refused");
  const { id, ...rest } = await submit(page, { metadata: { order: "7" } });
  assert.deepEqual(rest, { brand: "mastercard", last4: "0008" });
  const found = await post(admin, "/tokens/search", { query: "metadata.order:7" });
  assert.equal(found.body.data[0].id, id);
});

test("a page of another origin can neither frame the form nor call the vault", async (t) => {
  const page = await visit(t, origin.replace("127.0.0.1", "localhost"));
  assert.match((await mount(page, { key })).detail, /allowed origins/);
  assert.equal((await mount(page, { session: key })).code, "refused");
  const refusal = page.waitForEvent("console", (line) => line.text().includes("frame-ancestors"));
  await page.evaluate(
    (src) => document.body.append(Object.assign(document.createElement("iframe"), { src })),
    `${url}/collect/form?key=${key}&origin=${origin}`,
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
  assert.equal(await page.evaluate(create, [url, key]), "blocked");
  assert.equal(await (await visit(t)).evaluate(create, [url, key]), 201);
});
