// The log's position, the index's lag and a rebuild's progress.

import * as api from "./api.js";
import { count, element, find, messageOf, progress } from "./dom.js";
import { Listing } from "./listing.js";

/** Every call is audited, so an idle page asks seldom, and a hidden one not at all. */
const IDLE_MS = 5_000;
const BUSY_MS = 1_000;

const list = find("status", HTMLElement);
let watcher = 0;

api.events.addEventListener("refused", () => watcher++);

/** Polls for as long as the credential is good. */
export async function watchStatus() {
  for (let [own, isFirst] = [++watcher, true]; own === watcher; isFirst = false) {
    let pause = IDLE_MS;
    if (!document.hidden) {
      try {
        const status = await api.status();
        const trouble = await api.trouble().catch(() => "");
        list.replaceChildren(
          ...figures(status),
          trouble && figure("Not ready", element("span", "error", trouble)),
        );
        if (status.rebuilding) pause = BUSY_MS;
      } catch (error) {
        list.replaceChildren(figure("Status", messageOf(error)));
      }
      const following = Listing.shown().filter((listing) => listing.follows && !isFirst);
      await Promise.all(following.map((listing) => listing.reload(true)));
    }
    await new Promise((resume) => setTimeout(resume, pause));
  }
}

/** @param {api.Status} status */
function figures(status) {
  const { log_position: log, index_position: index, as_of: past } = status;
  // A first index has no live one beside it, so its own position is the progress.
  const done = status.rebuild_position ?? index;
  const bar = progress("Rebuild progress", done / Math.max(1, log));
  return [
    figure("Log position", count(log)),
    past === undefined
      ? figure("Lag", count(Math.max(0, log - index)))
      : figure("As of position", count(past)),
    status.rebuilding
      ? figure("Rebuilding", bar, `${count(done)} of ${count(log)}`)
      : figure("Index", "Ready"),
  ];
}

/**
 * @param {string} name
 * @param {...(Node | string)} value
 */
function figure(name, ...value) {
  return element("div", "", element("dt", "", name), element("dd", "", ...value));
}
