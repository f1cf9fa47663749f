// The log's position, the index's lag and a rebuild's progress.

import * as api from "./api.js";
import { count, element, find, messageOf } from "./dom.js";

/** Every call is audited, so an idle page asks seldom, and a hidden one not at all. */
const IDLE_MS = 5_000;
const BUSY_MS = 1_000;

const list = find("status", HTMLElement);

/**
 * Polls for as long as the credential is good.
 * @param {(hasGrown: boolean) => unknown} onPoll
 */
export async function watchStatus(onPoll) {
  let seen = -1;
  for (;;) {
    let pause = IDLE_MS;
    try {
      if (!document.hidden) {
        const status = await api.status();
        list.replaceChildren(...figures(status));
        if (status.rebuilding) pause = BUSY_MS;
        if (seen >= 0) await onPoll(status.index_position !== seen);
        seen = status.index_position;
      }
    } catch (error) {
      if (error instanceof api.Refusal && error.status === 401) return;
      list.replaceChildren(figure("Status", messageOf(error)));
    }
    await new Promise((resume) => setTimeout(resume, pause));
  }
}

/** @param {api.Status} status */
function figures(status) {
  const { log_position: log, index_position: index, as_of: past } = status;
  return [
    figure("Log position", count(log)),
    past === undefined
      ? figure("Lag", count(Math.max(0, log - index)))
      : figure("As of position", count(past)),
    // A first index has no live one beside it, so its own position is the progress.
    status.rebuilding ? rebuild(status.rebuild_position ?? index, log) : figure("Index", "Ready"),
  ];
}

/**
 * @param {number} done
 * @param {number} all
 */
function rebuild(done, all) {
  const bar = element("progress", "");
  bar.value = Math.min(1, done / Math.max(1, all));
  bar.ariaLabel = "Rebuild progress";
  return figure("Rebuilding", bar, `${count(done)} of ${count(all)}`);
}

/**
 * @param {string} name
 * @param {...(Node | string)} value
 */
function figure(name, ...value) {
  return element("div", "", element("dt", "", name), element("dd", "", ...value));
}
