// The subscriptions, with their lag and their last error.

import { action, confirmed } from "./action.js";
import * as api from "./api.js";
import { count, element, lines, quiet, table } from "./dom.js";
import { Listing } from "./listing.js";
import { caller, needing } from "./rights.js";

const listing = new Listing("subscriptions", { follows: true });

export const show = () =>
  listing.show(async () => {
    const none = "There is none. `tokenvault subscription create` makes one.";
    return [
      table(
        ["Subscription", "Status", "Lag in commits", ""],
        (await api.subscriptions()).map(row),
        none,
      ),
    ];
  });

/** @param {api.Subscription} subscription */
function row({ name, url, subject, status, lag, last_error: error }) {
  const path = `vault/v1/subscriptions/${encodeURIComponent(name)}`;
  const pause = action("link", "Pause", `Pause ${name}`, async () => {
    await api.write(`PATCH ${path}`, { status: "paused" });
    return `${name} is paused.`;
  });
  const resume = action("link", "Resume", `Resume ${name}`, async () => {
    const question = `Resume ${name}? If its application was deleted, it then sends all that ${caller.application} may read.`;
    if (status === "stopped" && !(await confirmed(question, "Resume"))) return;
    const resumed = await api.write(`PATCH ${path}`, { status: "active" });
    if (resumed.status === "stopped") throw new Error(`It is still stopped: ${resumed.last_error}`);
    return `${name} is resumed.`;
  });
  const remove = action("link danger", "Delete", `Delete ${name}`, async () => {
    if (
      !(await confirmed(
        `Delete ${name}? Its receiver hears of no further change.`,
        "Delete for good",
      ))
    )
      return;
    await api.write(`DELETE ${path}`);
    return `${name} is deleted.`;
  });
  const isSending = status === "active" || status === "retrying";
  return [
    lines(element("strong", "", name), quiet(url ?? subject ?? "")),
    lines(status, quiet(error ?? "")),
    count(lag),
    needing("subscription:manage", element("div", "row", isSending ? pause : resume, remove)),
  ];
}
