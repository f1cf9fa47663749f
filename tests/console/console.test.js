import assert from "node:assert/strict";
import { test } from "node:test";

import { url } from "../clients/node/support.js";
import {
  SAMPLES,
  application,
  created,
  native,
  ids,
  open,
  press,
  publish,
  screenshot,
  search,
  signIn,
  tenantWith,
} from "./support.js";

const SSN = "123-45-6789";
const admin = await tenantWith([
  ...SAMPLES,
  created("tokLease", { data: "lease", expires_at: "2040-12-31T23:59:59Z" }),
  created("tokPermit", { data: "permit", expires_at: "2041-01-01T00:00:00Z" }),
]);

test("a wrong key is refused, and a right one is kept in memory only", async (t) => {
  const page = await open(t);
  await page.getByLabel("API key").fill("not_a_known_key");
  await press(page, "Sign in");
  await page.getByText("API key is missing, unknown").waitFor();
  await screenshot(page, "sign-in");
  await signIn(page, admin);
  assert.deepEqual(await page.context().storageState({ indexedDB: true }), {
    cookies: [],
    origins: [],
  });
  assert.equal(await page.evaluate(() => sessionStorage.length), 0);
  assert.equal(await page.locator("#key").inputValue(), "");
  assert.equal(page.url(), `${url}/console`);
  await press(page, "Sign out");
  await page.getByLabel("API key").waitFor();
  assert.doesNotMatch(await page.content(), /tokVisa/);
});

test("every example finds some of the sample tokens", async (t) => {
  const page = await signIn(await open(t), admin);
  await screenshot(page, "console");
  const examples = await page.locator("#examples button").all();
  assert.ok(examples.length >= 5);
  for (const example of examples) {
    await example.click();
    assert.notDeepEqual(await ids(page), [], await example.textContent());
  }
});

test("signing in reveals nothing, and Show is an audited reveal of one token", async (t) => {
  const key = await tenantWith(SAMPLES);
  const page = await signIn(await open(t), key);
  const revealed = async () =>
    (await native(key, "GET", "audit?limit=1000")).entries
      .filter((it) => it.revealed)
      .map((it) => it.token_ids);
  assert.doesNotMatch(await page.content(), /123-45|411111|000123|Zoë/);
  await page.getByText("XXX-XX-6789").waitFor();
  assert.deepEqual(await revealed(), []);
  await press(page, "Show the data of tokSsn1");
  await page.getByText(SSN).waitFor();
  assert.deepEqual(await revealed(), [["tokSsn1"]]);
  await press(page, "Hide the data of tokSsn1");
  assert.ok(!(await page.content()).includes(SSN));
});

test("a bare email address, number or name does the obvious search", async (t) => {
  const key = await tenantWith([
    ...SAMPLES,
    created("tokMail", { type: "email", data: "o'neil+1@example.com" }),
    created("tokName", { data: { name: "Quinn Al Çelik" }, object_id: "customer-7" }),
  ]);
  await native(key, "PUT", "indexes/name", { expression: "{{ data.name }}", match: "prefix" });
  while ((await native(key, "GET", "indexes/name")).status !== "ready");
  const page = await signIn(await open(t), key);
  for (const [typed, id] of [
    ["O'Neil+1@example.com", "tokMail"],
    ["4111 1111 1111 1111", "tokVisa"],
    [SSN, "tokSsn1"],
    ["qui al", "tokName"],
    ["customer-7", "tokName"],
  ]) {
    assert.deepEqual(await search(page, typed), [id], typed);
    assert.equal(page.url(), `${url}/console#tokens`);
  }
  assert.deepEqual(await search(page, 'a"b\\ *?'), []);
  assert.equal(await page.locator("#query-error").count(), 0);
  const masked = await application(key, { permissions: ["token:search"] });
  assert.deepEqual(await search(await signIn(await open(t), masked.key), "quinn"), ["tokName"]);
});

test("columns sort, and the address keeps the view but no secret", async (t) => {
  const page = await signIn(await open(t), admin);
  const urls = [];
  page.on("request", (request) => urls.push(request.url()));
  await search(page, "type:card");
  await press(page, "Card expiry");
  assert.deepEqual(await ids(page), ["tokVisa", "tokMastercard"]);
  await press(page, "Card expiry");
  assert.deepEqual(await ids(page), ["tokMastercard", "tokVisa"]);
  for (const query of [`data:${SSN}`, `type:${SSN}`, `container:/${SSN}/`, "metadata.plan:gold"]) {
    await search(page, query);
    assert.equal(page.url(), `${url}/console#tokens?sort=-card_expiry`);
  }
  assert.ok(urls.every((it) => !it.includes("6789")));
  await page.evaluate(() => history.go(-3));
  await page.getByText("XXX-XX-6789").waitFor();
  await page.goBack();
  await page.reload();
  await signIn(page, admin);
  assert.deepEqual(await ids(page), ["tokMastercard", "tokVisa"]);
});

test("a bad query is marked at its character, after wide ones too", async (t) => {
  const page = await signIn(await open(t), admin);
  assert.deepEqual(await search(page, 'tag:"😀😀" AND colour:red'), []);
  const marked = await page.locator("#query-error pre").innerHTML();
  assert.equal(marked, 'tag:"😀😀" AND <mark class="">c</mark>olour:red');
  assert.equal(await page.locator("#query").evaluate((input) => input.selectionStart), 15);
  await screenshot(page, "error");
  await search(page, "(tag:cards");
  assert.equal(await page.locator("mark").textContent(), " ");
  assert.deepEqual(await search(page, "brand:visa"), ["tokVisa"]);
  assert.equal(await page.locator("#query-error").count(), 0);
});

test("pages go forward and back, and stop at both ends", async (t) => {
  const all = Array.from({ length: 45 }, (_, at) => `t${at}`);
  const key = await tenantWith(all.map((id) => created(id, { data: id })));
  const page = await signIn(await open(t), key);
  const turn = (name) => press(page, name).then(() => ids(page));
  assert.ok(await page.locator("#previous").isDisabled());
  const pages = [await ids(page), await turn("Next"), await turn("Next")];
  assert.deepEqual(pages.flat(), all.toReversed());
  assert.equal(await page.locator("#range").textContent(), "41–45");
  assert.ok(await page.locator("#next").isDisabled());
  assert.deepEqual(await turn("Previous"), pages[1]);
});

test("the counts follow the query, and each bar narrows it to what it counts", async (t) => {
  const page = await signIn(await open(t), admin);
  const bars = () =>
    page.locator(".chart button").evaluateAll((all) => all.map((it) => it.ariaLabel));
  for (const bar of await bars()) {
    await press(page, bar);
    assert.equal((await ids(page)).length, Number(bar.split(": ")[1]), bar);
    await search(page, "");
  }
  await search(page, "brand:visa");
  assert.deepEqual(await bars(), ["card: 1", "visa: 1", "2031-05: 1", "Never: 1"]);
});

test("the chart of expiry opens on this month", async (t) => {
  const now = new Date();
  const months = Array.from(
    { length: 60 },
    (_, at) => new Date(Date.UTC(now.getUTCFullYear(), now.getUTCMonth() + at - 30)),
  );
  const card = (month, at) =>
    created(`t${at}`, {
      type: "card",
      data: {
        number: "4111111111111111",
        expiration_month: month.getUTCMonth() + 1,
        expiration_year: month.getUTCFullYear(),
      },
    });
  const page = await signIn(await open(t), await tenantWith(months.map(card)));
  const top = await page
    .locator("#card-chart")
    .evaluate(
      (chart) => [...chart.children].find((bar) => bar.offsetTop >= chart.scrollTop - 1).name,
    );
  assert.equal(top, now.toISOString().slice(0, 7));
});

test("the keyboard alone reaches a search, a history and a chart", async (t) => {
  const page = await signIn(await open(t), admin);
  const focused = () => page.evaluate(() => document.activeElement.ariaLabel);
  async function tabTo(label) {
    for (let stops = 0; stops < 40 && (await focused()) !== label; stops++)
      await page.keyboard.press("Tab");
    assert.equal(await focused(), label);
  }
  await page.keyboard.press("Tab");
  await page.keyboard.type("/brand:mastercard\n");
  assert.deepEqual(await ids(page), ["tokMastercard"]);
  await tabTo("Open tokMastercard");
  await page.keyboard.press("Enter");
  await page.locator("#events li").first().waitFor();
  assert.deepEqual(await page.locator("#events strong").allTextContents(), [
    "token.updated",
    "token.created",
  ]);
  assert.equal(await page.locator("#events").getByText("by admin").count(), 2);
  assert.doesNotMatch(await page.content(), /512345/);
  await screenshot(page, "history");
  await press(page, "Show its data");
  await page
    .locator("#events")
    .getByText(/512345/)
    .first()
    .waitFor();
  await page.keyboard.press("Escape");
  assert.equal(await focused(), "Open tokMastercard");
  await page.keyboard.type("/type:token\n");
  await ids(page);
  await tabTo("2040-12: 1");
  await page.keyboard.press("ArrowDown");
  await page.keyboard.press("Enter");
  assert.deepEqual(await ids(page), ["tokPermit"]);
});

test("a long history loads its earlier events below the later ones", async (t) => {
  const key = await tenantWith([
    created("tokLong", { data: "x", metadata: { step: "0" } }),
    created("tokShort", { data: "y" }),
  ]);
  // A page of history is 1,000 commits, and only calls that wait for each other commit apart.
  const steps = Array.from({ length: 1002 }, (_, step) => `step: ${step}`);
  for (let step = 1; step < steps.length; step++) {
    const token = { metadata: { step: String(step) } };
    await publish(key, { type: "token.updated", token_id: "tokLong", token });
  }
  const page = await signIn(await open(t), key);
  const earlier = page.getByRole("button", { name: "Load earlier events" });
  const shown = () => page.locator("#events li").count();

  await press(page, "Open tokLong");
  await earlier.waitFor();
  assert.equal(await shown(), steps.length - 2);
  await screenshot(page, "long-history");

  // The button belongs to one token's history.
  await press(page, "Close");
  await press(page, "Open tokShort");
  await page.locator("#events li").waitFor();
  assert.ok(await earlier.isHidden());
  await press(page, "Close");
  await press(page, "Open tokLong");
  await earlier.waitFor();

  await page.route("**/history*", (route) => route.abort(), { times: 1 });
  await press(page, "Load earlier events");
  await page.locator("#history").getByText("The vault does not answer.").waitFor();

  await press(page, "Load earlier events");
  await earlier.waitFor({ state: "hidden" });
  assert.equal(await shown(), steps.length);
  assert.equal(await page.locator(".notice").count(), 0);
});

test("stored markup stays text, and fits a narrow window", async (t) => {
  const markup = '<img src=x onerror="document.title=1"><script>document.title=1</script>';
  const token = {
    data: markup,
    tags: [markup],
    metadata: { "<b>": markup, long: "w".repeat(300) },
  };
  const key = await tenantWith([...SAMPLES, created("tokMarkup", token)]);
  const page = await signIn(
    await open(t, { viewport: { width: 320, height: 640 }, colorScheme: "dark" }),
    key,
  );
  await press(page, "Show the data of tokMarkup");
  await page.getByRole("button", { name: "Hide the data of tokMarkup" }).waitFor();
  assert.equal(await page.getByText(markup).count(), 3);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320);
  await screenshot(page, "narrow");
  await press(page, "Open tokMarkup");
  await page.locator("#events").getByText(markup).first().waitFor();
  assert.equal(
    await page.locator("main :is(img, script, b), dialog :is(img, script, b)").count(),
    0,
  );
  await press(page, "Close");
  await search(page, `tag:${markup}`);
  assert.equal(await page.locator("#query-error pre").textContent(), `tag:${markup}`);
  assert.equal(await page.locator("#query-error pre").textContent(), `tag:${markup}`);
  assert.equal(await page.title(), "tokenvault console");
  await assert.rejects(
    page.evaluate(() => (document.body.innerHTML = "<b>")),
    /TrustedHTML/,
  );
});

test("a restricted key sees only its container, masked, and no history", async (t) => {
  const rule = {
    priority: 1,
    container: "/pii/",
    transform: "mask",
    permissions: ["token:search"],
  };
  const page = await signIn(await open(t), (await application(admin, { rules: [rule] })).key);
  assert.deepEqual(await ids(page), ["tokSsn1"]);
  assert.equal(await page.locator("#card-chart").textContent(), "None");
  assert.equal(await page.getByRole("button", { name: "Show the data" }).count(), 0);
  assert.equal(await page.locator("#tokens code").textContent(), "XXX-XX-6789");
  assert.equal(await page.getByRole("button", { name: "Open tokSsn1" }).count(), 0);
});

test("the status follows the log, and the results say when they are stale", async (t) => {
  const key = await tenantWith(SAMPLES);
  const page = await signIn(await open(t), key);
  const figures = () => page.locator("#status dd").allTextContents();
  await page.locator("#status dd").first().waitFor();
  const [position] = await figures();
  await publish(key, created("tokLast", { data: "x", expires_at: "9999-12-01" }));
  await page
    .locator("#status dd")
    .getByText(position, { exact: true })
    .waitFor({ state: "detached" });
  await page.getByText("The vault has changed since this search").waitFor();
  assert.equal(await page.getByRole("button", { name: "9999-12: 1" }).count(), 0);
  await press(page, "Refresh");
  await press(page, "9999-12: 1");
  assert.deepEqual(await ids(page), ["tokLast"]);
  const [later, ...rest] = await figures();
  assert.notEqual(later, position);
  assert.equal(rest[1], "Ready");
});

test("lag, a rebuild's progress and an outage are shown", async (t) => {
  const page = await open(t);
  // A real rebuild of a vault this small is over before the page can see it.
  const json = {
    log_position: 2000,
    index_position: 1990,
    rebuilding: true,
    rebuild_position: 500,
  };
  await page.route("**/status", (route) => route.fulfill({ json }));
  await signIn(page, admin);
  await page.locator("#status dd").first().waitFor();
  assert.deepEqual(await page.locator("#status dd").allTextContents(), [
    "2,000",
    "10",
    "500 of 2,000",
  ]);
  assert.equal(await page.getByRole("progressbar").getAttribute("value"), "0.25");
  await page.route("**/status", (route) => route.abort());
  await page.getByText("The vault does not answer.").waitFor();
});

test("a number shows every digit", async (t) => {
  const [long, price] = ["12345678901234567.89", "1.10"];
  const key = await tenantWith([created("tokPlain", { data: 1 })]);
  for (const [id, data] of [
    ["tokLone", long],
    ["tokNested", `{"price":${price}}`],
  ]) {
    const body = `{"type":"token.created","token_id":"${id}","token":{"data":${data}}}`;
    const headers = { Authorization: `Bearer ${key}` };
    assert.ok((await fetch(`${url}/vault/v1/events`, { method: "POST", headers, body })).ok);
  }
  const page = await signIn(await open(t), key);
  await press(page, "Show the data of tokLone");
  await page.getByText(long, { exact: true }).waitFor();
  await press(page, "Show the data of tokNested");
  await page.getByText(`price: ${price}`, { exact: true }).waitFor();
});
