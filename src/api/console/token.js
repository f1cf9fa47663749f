// A token's data and labels, as the results and the history both show them.

import { button, element } from "./dom.js";

/** @import { Token } from "./api.js" */

/**
 * A reply does not say whether its data is plain or masked, so none enters the page unasked.
 * @param {Token} token
 */
export function secret({ id, data, last4 }) {
  const hidden = last4 ? `•••• ${last4}` : "••••••••";
  if (data === undefined) return element("div", "quiet", "Not shown to this key");
  const value = element("code", "");
  const toggle = button("link", () => show(toggle.textContent === "Show"));
  /** @param {boolean} isShown */
  function show(isShown) {
    const text = typeof data === "string" ? data : JSON.stringify(data, null, 1);
    value.textContent = isShown ? text : hidden;
    toggle.textContent = isShown ? "Hide" : "Show";
    toggle.ariaLabel = `${toggle.textContent} the data of ${id}`;
  }
  show(false);
  return element("div", "secret", value, toggle);
}

/** @param {Token} token */
export function labels({ tags, metadata, containers }) {
  return element(
    "div",
    "",
    ...tags.map((tag) => element("span", "label tag", tag)),
    ...Object.entries(metadata).map(([key, value]) => element("span", "label", `${key}: ${value}`)),
    element("div", "quiet", containers.join(" ")),
  );
}

/** @param {Token} token */
export function expiry({ status, card_expiry: card, effective_expires_at: end }) {
  const lines = element("div", "");
  if (status === "archived") lines.append(element("span", "label archived", "archived"));
  if (end) lines.append(element("div", "", end.slice(0, 10)));
  if (card) lines.append(element("div", "", `card ${card}`));
  return lines.hasChildNodes() ? lines : element("div", "quiet", "No expiry");
}
