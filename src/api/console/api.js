// The vault's HTTP API. This module's variable is the only place where the credential is kept.

import { messageOf } from "./dom.js";

/**
 * @typedef {object} Token
 * @property {string} id
 * @property {string} type
 * @property {unknown} [data]
 * @property {"active" | "archived"} status
 * @property {string[]} containers
 * @property {Record<string, string>} metadata
 * @property {string[]} tags
 * @property {string} [object_id]
 * @property {string} collection
 * @property {{object_id?: string, collection: string}[]} [records]
 * @property {string} [last4]
 * @property {string} [fingerprint]
 * @property {string} [brand]
 * @property {string} [card_expiry]
 * @property {string} [effective_expires_at]
 * @property {string} created_at
 * @property {string} created_by
 * @property {string} [modified_by]
 */
/** @typedef {{total: number, tokens: Token[], next: string | null, warnings?: string[]}} Page */
/** @typedef {{type: string, position: number, occurred_at: string, token: Token | null}} PastEvent */
/** @typedef {{log_position: number, index_position: number, rebuilding: boolean, rebuild_position?: number, as_of?: number, stores: Record<string, {bytes: number, limit_bytes: number | null}>}} Status */
/** @typedef {{name: string, match: string, status: string, progress: number, type?: string, container?: string, expression?: string, indexed?: number, failed?: number}} Index */
/** @typedef {{time: string, operation: string, status: number, count: number, tenant: string | null, application: string | null, subject: string | null, source: string | null, revealed: boolean, token_ids: string[], object_ids: string[], revealed_ids: string[], reason: string | null, adhoc_reason: string | null, custom_audit: string | null}} AuditEntry */
/** @typedef {{id: string, created_at: string, expires_at?: string, last_used?: string}} Key */
/** @typedef {{name: string, application_id: string, url?: string, subject?: string, status: string, lag: number, last_error: string | null}} Subscription */
/** @typedef {{tenant: string, application: string, application_id: string, subject: string | null, test: boolean, reveals: boolean, permissions: string[], everywhere: string[]}} Caller */
/** @typedef {{container: string, transform: string, view?: string, permissions: string[]}} Rule */
/** @typedef {{id: string, name: string, type: string, test: boolean, permissions: string[], rules: Rule[], keys?: Key[]}} Application */

/** A node that hangs must not look like one that is well. */
const TIMEOUT_MS = 15_000;

/** `refused` has the cause of a 401, `wrote` follows each write, and `advanced` a longer log. */
export const events = new EventTarget();

/** The latest position of the log that a reply has named. */
export let position = 0;
let credential = "";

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
 * A query string of those that have a value, since the vault refuses an empty one.
 * @param {Record<string, string>} parameters
 */
export const queryString = (parameters) =>
  new URLSearchParams(Object.entries(parameters).filter(([, value]) => value));

/**
 * Keeps an API key or a JWT only if the vault takes it.
 * @param {string} given
 * @returns {Promise<Caller>}
 */
export async function signIn(given) {
  if (/[^ -~]/.test(given)) throw new Error("This key has a character that a browser cannot send.");
  const caller = await call("GET vault/v1/caller", undefined, { Authorization: `Bearer ${given}` });
  credential = given;
  return caller;
}

/** @type {(text: string, includesArchived: boolean) => Promise<{query: string, warnings: string[], hints: string[]}>} */
export const interpret = (text, includesArchived) =>
  call("POST vault/v1/interpret", { text, include_archived: includesArchived });

/** @type {(query: string, limit: number, more?: {sort?: string, cursor?: string}) => Promise<Page>} */
export const search = (query, limit, more) =>
  call("POST vault/v1/search", { query, limit, ...more, transform: "mask" });

/**
 * Without a transform, it has as much as the caller may see. Plaintext is audited as such.
 * @param {string} id
 * @param {"mask" | ""} transform
 * @returns {Promise<Token>}
 */
export async function token(id, transform) {
  try {
    return await call(
      `GET vault/v1/tokens/${encodeURIComponent(id)}?${queryString({ transform })}`,
    );
  } catch (error) {
    if (!isRefusal(error, 403)) throw error;
    // A key may be able to search what it cannot read.
    const query = `id:"${id.replace(/["\\]/g, "\\$&")}" AND status:(active OR archived)`;
    const page = await call(`POST vault/v1/search?${queryString({ transform })}`, {
      query,
      limit: 1,
    });
    return page.tokens[0] ?? Promise.reject(error);
  }
}

/**
 * @param {unknown} error
 * @param {number} status
 */
export const isRefusal = (error, status) => error instanceof Refusal && error.status === status;

/** @type {() => Promise<Subscription[]>} */
export const subscriptions = async () => (await call("GET vault/v1/subscriptions")).subscriptions;

/** @type {(path: string, query: string) => Promise<any>} */
export const stats = (path, query) =>
  call(`GET vault/v1/stats/${path}`, undefined, { "Vault-Query": encodeURIComponent(query) });

/** @returns {Promise<Application[]>} */
export async function applications() {
  const all = [];
  for (let page = 1; ; page++) {
    const { data, pagination } = await call(`GET applications?size=100&page=${page}`);
    all.push(...data);
    if (page >= pagination.total_pages) return all;
  }
}

/** Why the node is not ready, if it is not. */
export const trouble = async () => {
  const reply = await fetch("readyz", { signal: AbortSignal.timeout(TIMEOUT_MS) });
  return reply.ok ? "" : String((await reply.json()).detail);
};

/** @type {() => Promise<Status>} */
export const status = () => call("GET vault/v1/status");

/** @type {typeof call} */
export async function write(line, body) {
  try {
    return await call(line, body);
  } catch (error) {
    if (error instanceof Refusal && error.status < 500) throw error;
    throw new Error(`${messageOf(error)} It may have been done all the same.`, { cause: error });
  } finally {
    events.dispatchEvent(new Event("wrote"));
  }
}

/**
 * @param {string} line A method and a path.
 * @param {object} [body]
 * @param {Record<string, string>} [headers]
 * @returns {Promise<any>}
 */
export async function call(line, body, headers) {
  const [[method, path], sent] = [line.split(" "), credential];
  const reply = await fetch(path, {
    method,
    headers: {
      Authorization: `Bearer ${credential}`,
      "Content-Type": "application/json",
      ...headers,
    },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    throw new Error("The vault does not answer.");
  });
  const reached = Number(reply.headers.get("Vault-Position"));
  if (reached > position) {
    position = reached;
    events.dispatchEvent(new Event("advanced"));
  }
  if (reply.ok) return reply.status === 204 ? undefined : parse(await reply.text());
  // A proxy's error page is no JSON.
  const { detail, errors } = await reply.json().catch(() => ({}));
  const isOneEvent = errors?.length === 1 && errors[0].index !== undefined;
  const cause = isOneEvent ? errors[0].message : detail;
  if (reply.status === 401 && credential && sent === credential) {
    credential = "";
    events.dispatchEvent(new CustomEvent("refused", { detail: cause }));
  }
  throw new Refusal(reply.status, cause ?? `The reply was HTTP ${reply.status}.`);
}

/**
 * A number that JavaScript would print otherwise stays as it was written, for `JSON.stringify`.
 * @param {string} text
 */
function parse(text) {
  /** @type {(name: string, value: unknown, context?: {source: string}) => unknown} */
  const keep = (_, value, context) =>
    typeof value === "number" && context && context.source !== String(value)
      ? /** @type {any} */ (JSON).rawJSON(context.source)
      : value;
  return JSON.parse(text, keep);
}
