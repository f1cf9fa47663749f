// A token's events, oldest first, in a dialog.

import * as api from "./api.js";
import { count, element, find, messageOf } from "./dom.js";
import { expiry, labels, secret } from "./token.js";

const dialog = find("history", HTMLDialogElement);
const events = find("events", HTMLElement);
const earlier = find("earlier", HTMLButtonElement);
const fault = find("history-error", HTMLElement);

/** Counts the requests, so that a slow reply cannot land in another token's history. */
let latest = 0;

// Data that was shown must not stay in the page.
dialog.addEventListener("close", () => {
  if (!dialog.open) events.replaceChildren();
});

/** @param {string} id */
export function openHistory(id) {
  find("history-title", HTMLElement).textContent = `History of ${id}`;
  events.replaceChildren();
  earlier.hidden = true;
  dialog.showModal();
  load(id, "");
}

/**
 * @param {string} id
 * @param {string} cursor
 */
async function load(id, cursor) {
  const request = ++latest;
  fault.textContent = "";
  try {
    const page = await api.history(id, cursor);
    if (request !== latest) return;
    events.prepend(...page.events.map(item));
    earlier.hidden = !page.earlier;
    earlier.onclick = () => load(id, page.earlier ?? "");
  } catch (error) {
    if (request === latest) fault.textContent = messageOf(error);
  }
}

/** @param {api.PastEvent} event */
function item({ type, position, occurred_at: time, token }) {
  const when = `${time.slice(0, 19).replace("T", " ")} UTC · position ${count(position)}`;
  const heading = element(
    "div",
    "row spread",
    element("strong", "", type),
    element("span", "quiet", when),
  );
  const state = token
    ? [secret(token), labels(token), expiry(token)]
    : [element("div", "quiet", "This key may not read the token as it stood then.")];
  return element("li", "", heading, ...state);
}
