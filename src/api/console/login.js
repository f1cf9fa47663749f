// Signing in at an identity provider, by authorization code with PKCE.

import { signIn } from "./api.js";
import { find } from "./dom.js";

/** @typedef {{client_id: string, authorization_endpoint: string, token_endpoint: string, scope: string | null}} Client */

/** All that outlives the page, and only until the provider sends the person back. */
const PENDING = "tokenvault.login";
const here = location.origin + location.pathname;

/** @type {{name: string, client: Client}[]} */
export const providers = JSON.parse(decodeURIComponent(find("logins", HTMLMetaElement).content));

/** @param {Client} client */
export async function leaveFor(client) {
  if (!window.isSecureContext) throw new Error("Signing in at a provider needs HTTPS.");
  const [verifier, state] = [0, 1].map(() => encode(crypto.getRandomValues(new Uint8Array(32))));
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(verifier));
  const address = location.search + location.hash;
  sessionStorage.setItem(PENDING, JSON.stringify({ client, verifier, state, address }));
  const url = new URL(client.authorization_endpoint);
  const parameters = {
    response_type: "code",
    client_id: client.client_id,
    redirect_uri: here,
    scope: client.scope ?? "openid",
    state,
    code_challenge: encode(new Uint8Array(digest)),
    code_challenge_method: "S256",
  };
  for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
  location.assign(url);
}

/** Finishes the sign-in if a provider has just sent the person back, and gives the caller. */
export async function comeBack() {
  const answer = new URLSearchParams(location.search);
  const pending = JSON.parse(sessionStorage.getItem(PENDING) ?? "null");
  sessionStorage.removeItem(PENDING);
  if (!answer.has("state")) return undefined;
  history.replaceState(null, "", here + (pending?.address ?? ""));
  if (answer.get("state") !== pending?.state)
    throw new Error("This page did not begin that sign-in.");
  if (answer.has("error")) throw refusal(Object.fromEntries(answer));
  const body = new URLSearchParams({
    grant_type: "authorization_code",
    client_id: pending.client.client_id,
    redirect_uri: here,
    code: answer.get("code") ?? "",
    code_verifier: pending.verifier,
  });
  const tokens = await fetch(pending.client.token_endpoint, { method: "POST", body })
    .then((reply) => reply.json())
    .catch(() => ({ error: "its token endpoint does not answer this page" }));
  const [first, second] = [tokens.access_token, tokens.id_token].filter((it) =>
    /^ey.*\..*\./.test(it),
  );
  if (!first) throw refusal(tokens);
  // The first refusal is the likelier to say what is wrong.
  return signIn(first).catch((error) => signIn(second ?? first).catch(() => Promise.reject(error)));
}

/** @param {Record<string, string>} answer */
const refusal = (answer) =>
  new Error(
    `The provider refused: ${answer.error_description ?? answer.error ?? "it gave no JWT"}`,
  );

/** @param {Uint8Array} bytes */
const encode = (bytes) =>
  btoa(String.fromCharCode(...bytes))
    .replaceAll("+", "-")
    .replaceAll("/", "_")
    .replaceAll("=", "");
