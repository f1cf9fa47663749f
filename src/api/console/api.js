// The vault's HTTP API. This module's variable is the only place where the credential is kept.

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
 * @property {string} [last4]
 * @property {string} [brand]
 * @property {string} [card_expiry]
 * @property {string} [effective_expires_at]
 * @property {string} created_at
 * @property {string} created_by
 * @property {string} [modified_by]
 */
/** @typedef {{total: number, tokens: Token[], next: string | null, warnings?: string[]}} Page */
/** @typedef {{type: string, position: number, occurred_at: string, token: Token | null}} PastEvent */
/** @typedef {{log_position: number, index_position: number, rebuilding: boolean, rebuild_position?: number, as_of?: number}} Status */
/** @typedef {{name: string, match: string, status: string, progress: number, type?: string, container?: string, expression?: string, indexed?: number, failed?: number}} Index */
/** @typedef {{time: string, operation: string, status: number, application: string | null, subject: string | null, source: string | null, revealed: boolean, token_ids: string[]}} AuditEntry */
/** @typedef {{container: string, transform: string, permissions: string[]}} Rule */
/** @typedef {{id: string, name: string, type: string, test: boolean, permissions: string[], rules: Rule[], keys?: {id: string, created_at: string}[]}} Application */

/** A node that hangs must not look like one that is well. */
const TIMEOUT_MS = 15_000;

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
 * Keeps an API key or a JWT only if the vault takes it.
 * @param {string} given
 */
export async function signIn(given) {
  if (/[^ -~]/.test(given)) throw new Error("This key has a character that a browser cannot send.");
  await call("GET vault/v1/status", undefined, { Authorization: `Bearer ${given}` });
  credential = given;
}

/** @type {(query: string, sort: string, limit: number, cursor?: string) => Promise<Page>} */
export const search = (query, sort, limit, cursor) =>
  call("POST vault/v1/search", {
    query,
    sort: sort || undefined,
    limit,
    cursor,
    transform: "mask",
  });

/**
 * As much of one token's data as the caller may see. Plaintext is audited as such.
 * @param {Token} token
 * @returns {Promise<unknown>}
 */
export async function reveal({ id, status }) {
  try {
    return (await call(`GET vault/v1/tokens/${encodeURIComponent(id)}`)).data;
  } catch (error) {
    if (!(error instanceof Refusal && error.status === 403)) throw error;
    // A key may be able to search what it cannot read.
    const query = `id:${quoted(id)} AND status:${status}`;
    return (await call("POST vault/v1/search", { query, limit: 1 })).tokens[0]?.data;
  }
}

/** @type {(path: string, query: string) => Promise<any>} */
export const stats = (path, query) =>
  call(`GET vault/v1/stats/${path}`, undefined, { "Vault-Query": encodeURIComponent(query) });

/** @type {() => Promise<Index[]>} */
export const indexes = async () => (await call("GET vault/v1/indexes")).indexes;

/** @returns {Promise<Application[]>} */
export async function applications() {
  const all = [];
  for (let page = 1; ; page++) {
    const { data, pagination } = await call(`GET applications?size=100&page=${page}`);
    all.push(...data);
    if (page >= pagination.total_pages) return all;
  }
}

/** @type {() => Promise<Status>} */
export const status = () => call("GET vault/v1/status");

/** @param {string} text */
export const quoted = (text) => `"${text.replace(/["\\*?]/g, "\\$&")}"`;

/**
 * @param {string} line A method and a path.
 * @param {object} [body]
 * @param {Record<string, string>} [headers]
 * @returns {Promise<any>}
 */
export async function call(line, body, headers) {
  const [method, path] = line.split(" ");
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
  if (reply.ok) return reply.status === 204 ? undefined : parse(await reply.text());
  // A proxy's error page is no JSON.
  const { detail, errors } = await reply.json().catch(() => ({}));
  const cause = Array.isArray(errors) && errors.length === 1 ? errors[0].message : detail;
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
