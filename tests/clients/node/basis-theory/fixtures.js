import { readFileSync } from "node:fs";
import { test } from "node:test";

import { newTenant } from "../support.js";
import { basisTheoryJs, nodeSdk } from "./sdks.js";

export const cases = JSON.parse(
  readFileSync(new URL("../../basis-theory-cases.json", import.meta.url)),
);

/** The cases spell a token's fields as the wire does, and these SDKs do not. */
export function camel(fields) {
  const rename = (key) => key.replace(/_(.)/g, (_, letter) => letter.toUpperCase());
  return Object.fromEntries(Object.entries(fields).map(([key, value]) => [rename(key), value]));
}

/** Runs `body` in an empty tenant with its admin's SDK, and a way to connect with another key. */
export function testWith(connect, name, body) {
  test(`${connect.name}: ${name}`, async () => body(await connect(await newTenant()), connect));
}

export function testBoth(name, body) {
  for (const connect of [basisTheoryJs, nodeSdk]) testWith(connect, name, body);
}

export const newApplication = (sdk, rights) =>
  sdk.applications.create({ name: "support", type: "private", ...rights });

/** Creates the shared tokens, and gives them newest first as lists do. */
export async function loadCorpus(sdk) {
  const tokens = [];
  for (const request of cases.corpus) tokens.unshift(await sdk.tokens.create(camel(request)));
  return tokens;
}
