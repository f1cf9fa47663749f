// A frame's calls to the vault that served it.

import { Failure } from "./texts.js";

const TIMEOUT_MILLIS = 15_000;

/** A float would round a long number. @param {string} _ @param {unknown} value @param {{source?: string}} [text] */
const keepDigits = (_, value, text) =>
  typeof value === "number" ? (text?.source ?? value) : value;

/** @param {number} status */
function codeOf(status) {
  if (status === 401) return "expired";
  return status === 408 || status === 429 || status >= 500 ? "unavailable" : "refused";
}

/**
 * @param {string} key
 * @param {string} address
 * @param {{body?: string, headers?: Record<string, string>}} [request]
 * @returns {Promise<any>} The reply's JSON, if it is that.
 */
export async function call(key, address, { body, headers } = {}) {
  let reply, content;
  try {
    reply = await fetch(address, {
      method: body ? "POST" : "GET",
      headers: { "BT-API-KEY": key, "Content-Type": "application/json", ...headers },
      body,
      signal: AbortSignal.timeout(TIMEOUT_MILLIS),
    });
    const text = await reply.text();
    if (reply.headers.get("Content-Type")?.includes("json")) content = JSON.parse(text, keepDigits);
  } catch (error) {
    const isLate = error instanceof DOMException && error.name === "TimeoutError";
    throw new Failure(isLate ? "timeout" : "unavailable", "the vault gave no answer");
  }
  if (reply.ok) return content;
  const detail = content?.detail ?? `the status is ${reply.status}`;
  throw new Failure(codeOf(reply.status), detail, reply.status);
}
