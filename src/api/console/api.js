// The native API. This module's variable is the only place where the key is kept.

/**
 * @typedef {object} Token
 * @property {string} id
 * @property {string} type
 * @property {unknown} [data]
 * @property {"active" | "archived"} status
 * @property {string[]} containers
 * @property {Record<string, string>} metadata
 * @property {string[]} tags
 * @property {string} [last4]
 * @property {string} [brand]
 * @property {string} [card_expiry]
 * @property {string} [effective_expires_at]
 */
/** @typedef {{total: number, tokens: Token[], next: string | null}} Page */
/** @typedef {{type: string, position: number, occurred_at: string, token: Token | null}} PastEvent */
/** @typedef {{months: {month: string, count: number}[], never: number}} Expiry */
/** @typedef {{log_position: number, index_position: number, rebuilding: boolean, rebuild_position?: number, as_of?: number}} Status */

/** A node that hangs must not look like one that is well. */
const TIMEOUT_MS = 15_000;

let key = "";

export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} detail
   */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/**
 * Keeps the key only if the vault knows it.
 * @param {string} given
 */
export async function signIn(given) {
  if (/[^ -~]/.test(given)) throw new Error("This key has a character that a browser cannot send.");
  await call("status", undefined, given);
  key = given;
}

/** @type {(query: string, limit: number, cursor: string | null) => Promise<Page>} */
export const search = (query, limit, cursor) => call("search", { query, limit, cursor });

/** @type {(id: string, cursor: string) => Promise<{events: PastEvent[], earlier: string | null}>} */
export const history = (id, cursor) =>
  call(`tokens/${encodeURIComponent(id)}/history?${new URLSearchParams({ cursor })}`);

/** @type {(of: "card" | "token") => Promise<Expiry>} */
export const expiry = (of) => call(`stats/expiry?of=${of}`);

/** @type {() => Promise<Status>} */
export const status = () => call("status");

/**
 * @param {string} path
 * @param {object} [body]
 */
async function call(path, body, bearer = key) {
  const reply = await fetch(`vault/v1/${path}`, {
    method: body ? "POST" : "GET",
    headers: { Authorization: `Bearer ${bearer}`, "Content-Type": "application/json" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    throw new Error("The vault does not answer.");
  });
  if (reply.ok) return reply.json();
  // A proxy's error page is no JSON.
  const problem = await reply.json().catch(() => ({}));
  throw new Refusal(reply.status, problem.detail ?? `The reply was HTTP ${reply.status}.`);
}
