// The console says what happened, what failed, and why a list is empty.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";

import { post, url } from "../clients/node/support.js";
import {
  SAMPLES,
  application,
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

const ssn = (data, more) => ({ type: "social_security_number", data, ...more });
const updated = (id, token) => ({ type: "token.updated", token_id: id, token });
const rule = (priority, container, transform, permissions) => ({
  priority,
  container,
  transform,
  permissions,
});
const entered = async (t, key, options) => signIn(await open(t, options), key);
const textOf = (page, selector) => page.locator(selector).innerText();
const sees = (page, text) => page.getByText(text).first().waitFor();
const unavailable = (route) =>
  route.fulfill({ status: 503, json: { detail: "the log is unavailable" } });

async function lookUp(page, text) {
  await visit(page, "Person");
  await page.getByLabel("Object id, email").fill(text);
  await press(page, "Look up");
  await settled(page);
}

async function withNames(key) {
  await native(key, "PUT", "indexes/name", { expression: "{{ data.name }}", match: "prefix" });
  while ((await native(key, "GET", "indexes/name")).status !== "ready");
}

test("a person is found from an email address, or nothing is held", async (t) => {
  const mail = (data, more) => ({ type: "email", data, ...more });
  const events = [
    created("tokMail", mail("ann@example.com", { object_id: "customer-7" })),
    created("tokLoose", mail("bob@example.com")),
  ];
  const page = await entered(t, await tenantWith(events));
  const actions = () =>
    page
      .locator("#person")
      .getByRole("button", { name: /Erase|Download/ })
      .count();
  await lookUp(page, "nobody@example.com");
  await sees(page, "Nothing that this key may see is held");
  assert.equal(await actions(), 0);
  await lookUp(page, "bob@example.com");
  await sees(page, "No one, so no report or erasure covers it");
  await lookUp(page, "Ann@example.com");
  await press(page, "customer-7");
  await sees(page, "customer-7, in");
  assert.equal(await actions(), 2);
});

test("a person's page has their fields, former tokens and holds", async (t) => {
  const key = await tenantWith([]);
  const piiano = (path, body) => post(key, `/api/pvlt/1.0/${path}`, body);
  await piiano("ctl/collections", {
    name: "customers",
    type: "PERSONS",
    properties: [{ name: "city", data_type_name: "STRING" }],
  });
  const { id } = (
    await piiano("data/collections/customers/objects?reason=AppFunctionality", { city: "Tromsø" })
  ).body;
  const own = { data: "x", object_id: id, collection: "customers" };
  await publish(key, [created("tokKept", own), created("tokFormer", own)]);
  await publish(key, updated("tokFormer", { object_id: "other" }));
  await native(key, "POST", "subjects/hold", { object_id: id, reason: "Case 12" });
  const page = await entered(t, key);
  await lookUp(page, id);
  assert.match(
    await textOf(page, "#person"),
    /Case 12.*tokKept.*Former tokens.*tokFormer.*city: •/s,
  );
  assert.equal(await page.getByText("Erase this person").count(), 0);
  await screenshot(page, "person-held");
  await press(page, "Show all in plain");
  await sees(page, "city: Tromsø");
});

test("a history says what changed, from what to what", async (t) => {
  const key = await tenantWith([created("tok", ssn("123-45-6789", { object_id: "ann" }))]);
  await publish(key, updated("tok", { object_id: "bob" }));
  await publish(key, updated("tok", { data: "223-45-6789" }));
  await publish(key, { type: "token.archived", token_id: "tok" });
  const page = await open(t);
  await page.goto(`${url}/console#tokens?open=tok`);
  await signIn(page, key);
  await page.locator("#events li").first().waitFor();
  assert.match(
    await textOf(page, "#events"),
    /status: active → archived.*Its data changed.*owner: ann → bob/s,
  );
  await screenshot(page, "changes");
});

test("a revoked key gives the reason, and a new one leads back to the view", async (t) => {
  const admin = await tenantWith(SAMPLES);
  const { id, key } = await application(admin, { name: "support", permissions: ["token:search"] });
  const page = await entered(t, key);
  assert.match(await textOf(page, "#who"), /^support/);
  await search(page, "123-45-6789");
  const renewed = (await post(admin, `/applications/${id}/regenerate`, {})).body.key;
  await sees(page, /You were signed out.*revoked/);
  assert.doesNotMatch(await page.content(), /tokSsn1/);
  assert.deepEqual(await ids(await signIn(page, renewed)), ["tokSsn1"]);
  assert.equal(await page.locator("#query").inputValue(), "123-45-6789");
});

test("a new key leaves the screen when its maker's JWT expires", async (t) => {
  const admin = await tenantWith([]);
  const page = await entered(t, admin);
  await visit(page, "Applications");
  await press(page, "Add a key to admin");
  const key = await page.locator("#issued-keys code").textContent();
  const expired = { status: 401, json: { detail: "the JWT has expired" } };
  await page.route("**/status", (route) => route.fulfill(expired), { times: 1 });
  await sees(page, "You were signed out. The JWT has expired.");
  assert.ok(!(await page.content()).includes(key));
  await signIn(page, admin);
  await sees(page, key);
});

test("a shared token is marked, links to each owner, and its delete says so", async (t) => {
  const key = await tenantWith([]);
  for (const owner of ["ann", "bob"]) {
    const token = ssn("123-45-6789", { object_id: owner, strategy: "pci" });
    await publish(key, { type: "token.created", token });
  }
  const page = await entered(t, key);
  const [id, ...others] = await ids(page);
  assert.deepEqual(others, []);
  assert.match(await textOf(page, "#tokens"), /shared.*ann.*bob/s);
  await press(page, "bob");
  await page.locator("#person").getByText("shared", { exact: true }).waitFor();
  await press(page, `Open ${id}`);
  await press(page, `Delete ${id}`);
  await sees(page, "It is shared, and all of these lose it: ann, bob.");
});

test("bare text in any script, an id with a colon and a mask are found", async (t) => {
  const named = (id, name, container = "/a/") =>
    created(id, { data: { name }, containers: [container] });
  const key = await tenantWith([
    ...SAMPLES,
    named("hindi", "राहुल शर्मा"),
    named("thai", "วิชัย สมบูรณ์"),
    named("whole", "Quinn Çelik", "/b/"),
    created("colon", { data: "x", object_id: "cus:17" }),
  ]);
  await withNames(key);
  const rules = [
    rule(1, "/a/", "mask", ["token:search", "token:search_prefix"]),
    rule(2, "/", "mask", ["token:search"]),
  ];
  const page = await entered(t, (await application(key, { rules })).key);
  for (const [typed, id] of [
    ["शर्मा", "hindi"],
    ["วิชัย", "thai"],
    ["quinn celik", "whole"],
    ["cus:17", "colon"],
    ["XXXX-XXXX-XXXX-0008", "tokMastercard"],
    ["•••• 1111", "tokVisa"],
    ["number: XXXXXXXXXXXX1111", "tokVisa"],
  ]) {
    assert.deepEqual(await search(page, typed), [id], typed);
  }
});

test("a name without an index gives the cause, and archived tokens can be included", async (t) => {
  const page = await entered(
    t,
    await tenantWith([
      created("tok", ssn("123-45-6789")),
      { type: "token.archived", token_id: "tok" },
    ]),
  );
  await search(page, "Quinn");
  await sees(page, "A name is found through an index of words, and none is ready");
  // An index of a vault this small is built before the page can see it.
  const json = { query: "id:none", warnings: ["the index name is still building"], hints: [] };
  await page.route("**/interpret", (route) => route.fulfill({ json }), { times: 1 });
  await search(page, "Quinn");
  await sees(page, "The index name is still building.");
  assert.deepEqual(await search(page, "6789"), []);
  await page.getByLabel("Include archived tokens").check();
  assert.deepEqual(await ids(page), ["tok"]);
});

test("a delete that fails after its dialog has closed says so on the page", async (t) => {
  const page = await entered(t, await tenantWith(SAMPLES));
  const signalNats = (name) => process.kill(Number(process.env.NATS_PID), name);
  t.after(async () => {
    signalNats("SIGCONT");
    while (!(await tenantWith([]).catch(() => false)));
  });
  await press(page, "Open tokVisa");
  await press(page, "Delete tokVisa");
  await page.locator("#confirm").waitFor();
  signalNats("SIGSTOP");
  await press(page, "Delete for good");
  await page.locator('#token button[aria-busy="true"]').waitFor();
  await press(page, "Close");
  await press(page, "Open tokSsn1");

  await page
    .locator("#notices")
    .getByText(/^Delete tokVisa: .* It may have been done all the same/)
    .waitFor();
  assert.equal(await page.locator("#history .notice").count(), 0);
  await press(page, "Close");
  await page.locator("#status").getByText("Not ready").waitFor();
  await screenshot(page, "failed");
});

test("a double click is one action", async (t) => {
  const key = await tenantWith(SAMPLES);
  await native(key, "POST", "subscriptions", { name: "billing", url: `${provider}/hook` });
  const page = await entered(t, key);
  const twice = (name) => page.getByRole("button", { name, exact: true }).dblclick({ delay: 150 });
  await twice("Show the data of tokSsn1");
  await sees(page, "123-45-6789");
  await visit(page, "Applications");
  await page.locator("#application-form").getByLabel("Name").fill("support");
  for (const name of ["Create", "Add a key to support"]) {
    await twice(name);
    await page.locator("#issued-keys code").waitFor();
    await press(page, "Done");
  }
  await visit(page, "Subscriptions");
  await twice("Pause billing");
  await sees(page, "billing is paused.");
  const { entries } = await native(key, "GET", "audit?limit=1000");
  for (const operation of [
    "GET /vault/v1/tokens/{id}",
    "POST /applications",
    "POST /applications/{id}/keys",
    "PATCH /vault/v1/subscriptions/{name}",
  ]) {
    assert.equal(entries.filter((it) => it.operation === operation).length, 1, operation);
  }
});

test("Back returns to the same page of results, and a token has an address", async (t) => {
  const events = Array.from({ length: 65 }, (_, at) =>
    created(`t${at}`, { data: "x", object_id: `p${at}` }),
  );
  const page = await entered(t, await tenantWith(events));
  for (const turn of ["Next", "Next"]) await press(page, turn).then(() => settled(page));
  const third = await ids(page);
  await press(page, "p20");
  await sees(page, "p20, in");
  await page.goBack();
  await sees(page, "41–60");
  assert.deepEqual(await ids(page), third);
  await press(page, "Open t20");
  assert.equal(page.url(), `${url}/console#tokens?open=t20`);
});

test("the audit view says who saw a token in plain, whatever the browser's clock", async (t) => {
  const token = (id, container) => created(id, { data: id, containers: [container] });
  const admin = await tenantWith([
    token("tokPlain", "/a/"),
    ...[1, 2, 3, 4].map((n) => token(`tokMasked${n}`, "/b/")),
  ]);
  const rules = [
    rule(1, "/a/", "reveal", ["token:search"]),
    rule(2, "/b/", "mask", ["token:search"]),
  ];
  const { key } = await application(admin, { name: "clerk", rules });
  await native(key, "POST", "search?adhoc_reason=ticket+12", {});
  await Promise.all(Array.from({ length: 150 }, () => native(key, "GET", "status")));
  const page = await open(t);
  await page.clock.setFixedTime(Date.now() - 3 * 86_400_000);
  await visit(await signIn(page, admin), "Audit");
  await sees(page, "ticket 12");
  async function plainReads(id, day) {
    await page.getByLabel("Token or object id").fill(id);
    for (const end of ["From", "To"]) await page.getByLabel(`${end}, in UTC`).fill(day);
    await page.getByLabel("Only plaintext").check();
    await press(page, "Show entries");
    await settled(page);
    return page.locator("#audit tbody tr").count();
  }
  const today = new Date().toISOString().slice(0, 10);
  assert.deepEqual(
    [
      await plainReads("tokMasked1", today),
      await plainReads("tokPlain", "2020-01-01"),
      await plainReads("tokPlain", today),
    ],
    [0, 0, 1],
  );
  await page.getByText("2 more").click();
  await page.locator("#audit details").getByText("tokMasked").first().waitFor();
  assert.equal((await textOf(page, "#audit")).match(/tokMasked\d(?! plaintext)/g).length, 4);
  assert.match(await textOf(page, "#audit"), /clerk.*tokPlain plaintext/s);
  await screenshot(page, "plain-reads");
});

test("the operator's audit view names tenants, and a failed page can be tried again", async (t) => {
  const key = await tenantWith([]);
  const { tenant } = await native(key, "GET", "caller");
  await Promise.all(Array.from({ length: 120 }, () => native(key, "GET", "indexes")));
  const page = await entered(t, process.env.TOKENVAULT_API_KEY);
  await visit(page, "Audit");
  await sees(page, `in the tenant ${tenant}`);
  const rows = await page.locator("#audit tbody tr").count();
  await page.route("**/audit?*", unavailable, { times: 1 });
  await press(page, "Load earlier entries");
  await sees(page, "Load earlier entries: The log is unavailable.");
  await press(page, "Load earlier entries");
  await page.locator("#audit tbody tr").nth(rows).waitFor();
});

test("deleting an application warns of what depends on it, and its subscription is resumed", async (t) => {
  const admin = await tenantWith([]);
  const { id, key } = await application(admin, {
    name: "billing",
    permissions: ["token:read", "subscription:manage"],
  });
  await native(key, "POST", "subscriptions", { name: "invoices", url: `${provider}/hook` });
  await post(admin, `/applications/${id}/keys`, { expires_at: "2099-01-01T00:00:00Z" });
  const issuer = {
    issuer: `${provider}/own`,
    audience: id,
    jwks_uri: `${provider}/jwks`,
    claim: "groups",
  };
  await native(admin, "PUT", "issuers/company", {
    ...issuer,
    applications: { finance: "billing" },
  });
  const page = await entered(t, admin);
  await visit(page, "Applications");
  await settled(page);
  assert.match(
    await textOf(page, "#applications"),
    /billing.*No expiry · last used 20.*Expires 2099-01-01.*no use noted.*groups finance, at company/s,
  );
  await screenshot(page, "keys");
  await press(page, "Delete billing");
  await sees(page, /no longer sign in: groups finance.*These subscriptions stop: invoices/);
  await press(page, "Delete for good");
  await sees(page, "billing is deleted.");
  await visit(page, "Subscriptions");
  await press(page, "Resume invoices");
  await press(page, "Resume");
  await sees(page, "invoices is resumed.");
});

test("a key with few rights is offered only what it may do, and sees redacted counts", async (t) => {
  const { key } = await application(await tenantWith(SAMPLES), {
    rules: [rule(1, "/", "redact", ["token:search"])],
  });
  const page = await entered(t, key);
  assert.deepEqual(await page.locator("#tabs a:visible").allTextContents(), [
    "Tokens",
    "Indexes",
    "Stores",
  ]);
  for (const chart of ["#brand-chart", "#card-chart"])
    assert.match(await textOf(page, chart), /^Hidden from this key: \d/);
  await search(page, "6789");
  await sees(page, "it finds nothing by last four digits");
  await page.goto(`${url}/console#audit`);
  await sees(page, "Your key may not use the view “audit”.");
});

test("a narrow window sorts and labels its values, and the focus survives an action", async (t) => {
  const page = await entered(t, await tenantWith(SAMPLES), {
    viewport: { width: 400, height: 800 },
  });
  await search(page, "type:card");
  await press(page, "Card expiry");
  assert.deepEqual(await ids(page), ["tokVisa", "tokMastercard"]);
  const label = (cell) => getComputedStyle(cell, "::before").content;
  assert.equal(await page.getByRole("cell", { name: "2031-05" }).evaluate(label), '"Card expiry"');
  await screenshot(page, "narrow-light");
  const hasFocus = (name) =>
    page.waitForFunction(
      (it) => (document.activeElement.id || document.activeElement.ariaLabel) === it,
      name,
    );
  for (const name of ["Open tokVisa", "Archive tokVisa"])
    await page.getByRole("button", { name }).press("Enter");
  await sees(page, "tokVisa is archived.");
  await hasFocus("results");
  await visit(page, "Applications");
  for (const name of ["Add a key to admin", "Done"])
    await page.getByRole("button", { name }).press("Enter");
  await settled(page);
  await hasFocus("Add a key to admin");
});

test("a list that cannot be read again says that it is stale", async (t) => {
  const page = await entered(t, await tenantWith([]), { colorScheme: "dark" });
  await visit(page, "Stores");
  await page.getByRole("cell", { name: "audit", exact: true }).waitFor();
  await page.route("**/status", unavailable);
  await sees(page, "This may be out of date. The log is unavailable.");
  await screenshot(page, "stores");
  await page.unroute("**/status");
  await press(page, "Try again");
  await page.getByText("This may be out of date").waitFor({ state: "detached" });
});

test("a view gets its masks, and is dropped", async (t) => {
  const page = await entered(t, await tenantWith([]));
  await visit(page, "Views");
  for (const type of ["email", "card"]) {
    for (const [name, value] of Object.entries({ name: "sales", type, mask: `a ${type}` })) {
      await page.locator(`#view-form [name=${name}]`).fill(value);
    }
    await press(page, "Set");
    await page.locator("#views").getByText(`a ${type}`).waitFor();
  }
  assert.match(await textOf(page, "#views"), /a email/);
  await press(page, "Drop sales");
  await press(page, "Drop the view");
  await sees(page, "No view is defined");
});

test("a refused inbox message is tried again once its cause is mended", async (t) => {
  const key = await tenantWith([]);
  const event = { id: crypto.randomUUID(), ...updated("tokLate", { tags: ["late"] }) };
  const { public_key: publicKey } = await native(key, "GET", "inbox-key");
  execFileSync(process.env.PYTHON, [`${import.meta.dirname}/queue_event.py`, publicKey], {
    input: JSON.stringify({ key, events: [event] }),
  });
  while (!(await native(key, "GET", "rejected")).rejections.length);
  const page = await entered(t, key);
  await visit(page, "Inbox");
  const retry = page.getByRole("button", { name: /Retry message/ });
  await retry.click();
  await page
    .getByRole("alert")
    .getByText(/Retry message/)
    .waitFor();
  await screenshot(page, "inbox");
  await publish(key, created("tokLate", { data: "x" }));
  await retry.click();
  await sees(page, "is stored, with 1 event.");
  await retry.waitFor({ state: "detached" });
});
