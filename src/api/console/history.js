// One token in a dialog: its events, oldest first, and what can be done to it.

import { go } from "./address.js";
import * as api from "./api.js";
import { attempt, confirmed, count, element, find, quiet, turns, when } from "./dom.js";
import { dataText, expiry, labels } from "./token.js";

/** The token's own stamp does not say who did these. */
const UNSTAMPED = /^(object\.|token\.history_erased)/;

const dialog = find("history", HTMLDialogElement);
const events = find("events", HTMLElement);
const earlier = find("earlier", HTMLButtonElement);
const reveal = find("reveal-history", HTMLButtonElement);
const fault = find("history-error", HTMLElement);
const nextTurn = turns();

/** @type {Map<string, string>} */
let names = new Map();

// Data that was shown must not stay in the page.
dialog.addEventListener("close", () => {
  if (dialog.open) return;
  nextTurn();
  events.replaceChildren();
});

/**
 * @param {api.Token} token
 * @param {() => void} onChange
 */
export async function openHistory({ id, status }, onChange) {
  /** @param {string} type */
  async function publish(type) {
    await api.call("POST vault/v1/events", { type, token_id: id });
    dialog.close();
    onChange();
  }
  const archive = find("archive", HTMLButtonElement);
  archive.textContent = status === "active" ? "Archive" : "Restore";
  archive.onclick = () =>
    attempt(fault, () => publish(status === "active" ? "token.archived" : "token.restored"));
  find("delete", HTMLButtonElement).onclick = async () => {
    const question = `Delete ${id}? Its data and its history can never be read again.`;
    if (await confirmed(question, "Delete for good"))
      attempt(fault, () => publish("token.deleted"));
  };
  find("accesses", HTMLButtonElement).onclick = () => go("audit", { token: id, hours: "720" });
  reveal.onclick = () => load(id, "", false);
  find("history-title", HTMLElement).textContent = `History of ${id}`;
  events.replaceChildren();
  [earlier.hidden, reveal.hidden] = [true, false];
  dialog.showModal();
  load(id, "", true);
}

/**
 * @param {string} id
 * @param {string} cursor
 * @param {boolean} isMasked
 */
function load(id, cursor, isMasked) {
  const isLatest = nextTurn();
  const query = new URLSearchParams({ cursor, transform: isMasked ? "mask" : "" });
  attempt(fault, async () => {
    /** @type {{events: api.PastEvent[], earlier: string | null}} */
    const page = await api.call(`GET vault/v1/tokens/${encodeURIComponent(id)}/history?${query}`);
    await learnNames(page.events.map(author));
    if (!isLatest()) return;
    events.replaceChildren(...page.events.map(item), ...(cursor ? events.children : []));
    [earlier.hidden, reveal.hidden] = [!page.earlier, !isMasked];
    earlier.onclick = () => load(id, page.earlier ?? "", isMasked);
  });
}

/**
 * A key that may not list applications knows only its own name.
 * @param {(string | undefined)[]} ids
 */
async function learnNames(ids) {
  if (ids.every((id) => id === undefined || names.has(id))) return;
  /** @type {api.Application[]} */
  const known = await api
    .applications()
    .catch(async () => [await api.call("GET applications/key")]);
  const unknown = ids.flatMap((id) => (id ? [{ id, name: `application ${id}` }] : []));
  names = new Map([
    ...names,
    ...[...unknown, ...known].map(({ id, name }) => /** @type {const} */ ([id, name])),
  ]);
}

/** @param {api.PastEvent} event */
const author = ({ type, token }) =>
  UNSTAMPED.test(type) ? undefined : (token?.modified_by ?? token?.created_by);

/** @param {api.PastEvent} event */
function item(event) {
  const { type, position, occurred_at: time, token } = event;
  const name = names.get(author(event) ?? "");
  const title = element("span", "", element("strong", "", type), name ? ` by ${name}` : "");
  const heading = element(
    "div",
    "row spread",
    title,
    quiet(`${when(time)} · position ${count(position)}`),
  );
  const state = token
    ? [element("code", "", dataText(token)), labels(token), expiry(token)]
    : [quiet("This key may not read the token as it stood then.")];
  if (!name) state.push(quiet("The audit trail says who did this."));
  return element("li", "", heading, ...state);
}
