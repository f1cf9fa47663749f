import assert from "node:assert/strict";
import { test } from "node:test";

import { url } from "../clients/node/support.js";
import {
  SAMPLES,
  application,
  ids,
  native,
  open,
  press,
  provider,
  screenshot,
  tenantWith,
} from "./support.js";

const AUDIENCE = "urn:tokenvault";
const admin = await tenantWith(SAMPLES);
const tenant = (await native(admin, "GET", "tenants")).tenants[0].name;
await application(admin, { name: "support", permissions: ["token:search"] });
await native(admin, "PUT", "issuers/company", {
  issuer: provider,
  audience: AUDIENCE,
  jwks_uri: `${provider}/jwks`,
  claim: "groups",
  applications: { staff: "support" },
  console: {
    client_id: "console",
    authorization_endpoint: `${provider}/auth?resource=${AUDIENCE}`,
    token_endpoint: `${provider}/token`,
    scope: "openid vault",
  },
});

async function signInAs(t, name) {
  const page = await open(t);
  assert.equal(await page.locator("#providers button").count(), 0);
  await page.goto(`${url}/console?tenant=${tenant}#tokens?query=brand%3Avisa`);
  await screenshot(page, "providers");
  await press(page, "Sign in with company");
  await page.locator("[name=login]").fill(name);
  await page.locator("[name=password]").fill("any");
  await press(page, "Sign-in");
  await press(page, "Continue");
  return page;
}

test("a person signs in with PKCE, comes back to the same view, and is audited by name", async (t) => {
  const page = await signInAs(t, "ann.staff");
  assert.deepEqual(await ids(page), ["tokVisa"]);
  assert.equal(page.url(), `${url}/console?tenant=${tenant}#tokens?query=brand%3Avisa`);
  assert.equal(await page.evaluate(() => sessionStorage.length + localStorage.length), 0);
  assert.match(await page.locator("#who").textContent(), /^ann.staff as support/);
  const [entry] = (await native(admin, "GET", "audit?subject=ann.staff&token=tokVisa")).entries;
  assert.deepEqual([entry.issuer, entry.application], [provider, "support"]);
});

test("a person in no mapped group is told so", async (t) => {
  const page = await signInAs(t, "bob.guests");
  await page.locator("#sign-in-error").getByText("The JWT has").waitFor();
  assert.match(await page.locator("#sign-in-error").textContent(), /no claim that maps/);
});

test("a code that this page did not ask for is not used", async (t) => {
  const page = await open(t);
  await page.goto(`${url}/console?code=planted&state=planted`);
  await page.getByText("This page did not begin that sign-in.").waitFor();
  assert.equal(page.url(), `${url}/console`);
});

for (const algorithm of ["RS256", "RS512", "PS256", "ES256", "ES384", "EdDSA"]) {
  test(`the provider's ${algorithm} is verified`, async () => {
    const headers = { Authorization: `Basic ${btoa(`${algorithm}:dummy`)}` };
    const body = new URLSearchParams({ grant_type: "client_credentials", resource: AUDIENCE });
    const { access_token: jwt } = await (
      await fetch(`${provider}/token`, { method: "POST", headers, body })
    ).json();
    assert.equal(JSON.parse(Buffer.from(jwt.split(".")[0], "base64url")).alg, algorithm);
    assert.ok((await native(jwt, "POST", "search", {})).total > 0);
    const forged = { Authorization: `Bearer ${jwt.slice(0, -8)}AAAAAAAA` };
    assert.equal((await fetch(`${url}/vault/v1/status`, { headers: forged })).status, 401);
  });
}
