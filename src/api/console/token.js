// A token's data and labels, as the results, the history and a person's page all show them.

import { action } from "./action.js";
import { go, openToken } from "./address.js";
import * as api from "./api.js";
import { button, code, element, flag, lines, quiet } from "./dom.js";
import { caller, may } from "./rights.js";

/** @import { Token } from "./api.js" */

/** @param {Token} token */
export const dataText = ({ data }) => (data === undefined ? "••••••••" : printed(data));

/** The people who hold it, each once. @param {Token} token */
export function owners(token) {
  const named = (token.records ?? [token]).flatMap(({ object_id: id, collection }) =>
    id === undefined ? [] : [{ id, collection }],
  );
  return [...new Map(named.map((it) => [JSON.stringify(it), it])).values()];
}

/** @param {string} id */
export function tokenLink(id) {
  if (!may("token:read", "token:update", "token:delete")) return element("span", "id", id);
  return Object.assign(
    button("link id", () => openToken(id), id),
    { ariaLabel: `Open ${id}` },
  );
}

/**
 * @param {Token} token
 * @param {boolean} isShared
 */
export const title = ({ id, type, brand }, isShared) =>
  lines(
    tokenLink(id),
    quiet([type, brand].filter(Boolean).join(" · ")),
    isShared ? flag("shared") : "",
  );

/**
 * The token's mask, and a button that asks the vault for more.
 * @param {Token} token
 */
export function secret(token) {
  const [value, note] = [code(dataText(token)), quiet("")];
  const toggle = action("link", "Show", `Show the data of ${token.id}`, async () => {
    const isShown = toggle.textContent === "Hide";
    const text = dataText(isShown ? token : await api.token(token.id, ""));
    const verb = text === dataText(token) ? "Show" : "Hide";
    note.textContent = isShown || verb === "Hide" ? "" : "Your key may not see more than this.";
    [value.textContent, toggle.textContent, toggle.ariaLabel] = [
      text,
      verb,
      `${verb} the data of ${token.id}`,
    ];
  });
  return lines(element("div", "secret", value, caller.reveals ? toggle : ""), note);
}

/** @param {{id: string, collection: string}} person */
export function personLink({ id, collection }) {
  if (!may("token:read")) return lines(id);
  const link = button("link", () => go("person", { id, collections: collection }), id);
  return lines(Object.assign(link, { title: `Open this person's page, in ${collection}` }));
}

/** @param {Token} token */
export function labels({ tags, metadata, containers }) {
  return element(
    "div",
    "",
    ...tags.map((tag) => element("span", "label tag", tag)),
    ...Object.entries(metadata).map(([key, value]) => element("span", "label", `${key}: ${value}`)),
    quiet(containers.join(" ")),
  );
}

/** @param {Token} token */
export function expiry({ status, effective_expires_at: end }) {
  return lines(status === "archived" ? flag("archived") : "", lines(end?.slice(0, 10) ?? ""));
}

/** @param {unknown} data */
export function printed(data) {
  const text = (/** @type {unknown} */ it) => (typeof it === "string" ? it : JSON.stringify(it));
  const members =
    data && text(data).startsWith("{") && typeof data === "object" ? Object.entries(data) : [];
  return members.map(([name, member]) => `${name}: ${text(member)}`).join("\n") || text(data);
}
