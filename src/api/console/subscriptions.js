// The subscriptions, with their lag and their last error.

import * as api from "./api.js";
import { attempt, button, confirmed, count, element, find, quiet, table } from "./dom.js";
import { needing } from "./rights.js";

/** @typedef {{name: string, url?: string, subject?: string, status: string, lag: number, last_error?: string}} Subscription */

const fault = find("subscriptions-error", HTMLElement);

let drawn = "";

export const show = () => change(async () => {});

export const refresh = () => draw().catch(() => {});

/** @param {() => Promise<unknown>} work */
const change = (work) => attempt(fault, () => work().then(draw));

async function draw() {
  /** @type {{subscriptions: Subscription[]}} */
  const { subscriptions } = await api.call("GET vault/v1/subscriptions");
  // Drawing the same again would drop the keyboard's focus.
  if (drawn === JSON.stringify(subscriptions)) return;
  drawn = JSON.stringify(subscriptions);
  const none = "There is none. `tokenvault subscription create` makes one.";
  const headings = ["Subscription", "Status", "Lag in commits", ""];
  find("subscriptions", HTMLElement).replaceChildren(table(headings, subscriptions.map(row), none));
}

/** @param {Subscription} subscription */
function row({ name, url, subject, status, lag, last_error: error }) {
  const path = `vault/v1/subscriptions/${encodeURIComponent(name)}`;
  const [verb, wanted] = status === "paused" ? ["Resume", "active"] : ["Pause", "paused"];
  async function remove() {
    if (
      !(await confirmed(
        `Delete ${name}? Its receiver hears of no further change.`,
        "Delete for good",
      ))
    )
      return;
    change(() => api.call(`DELETE ${path}`));
  }
  const actions = [
    button("link", () => change(() => api.call(`PATCH ${path}`, { status: wanted })), verb),
    button("link danger", remove, "Delete"),
  ];
  for (const action of actions) action.ariaLabel = `${action.textContent} ${name}`;
  return [
    element("div", "", element("strong", "", name), quiet(url ?? subject ?? "")),
    element("div", "", status, quiet(error ?? "")),
    count(lag),
    needing("subscription:manage", element("div", "row", ...actions)),
  ];
}
