// Which actions to offer. This only spares a refusal: the vault checks every call.

import { call } from "./api.js";

/** Without a list, everything is offered. @type {Set<string> | undefined} */
let held;

export async function learnRights() {
  /** @type {(import("./api.js").Application & {role?: string}) | undefined} */
  const own = await call("GET applications/key").catch(() => undefined);
  // A role grants what these lists do not show.
  if (!own || own.role) return;
  held = new Set([own, ...own.rules].flatMap((it) => it.permissions));
  for (const part of document.querySelectorAll("[data-needs]")) {
    if (part instanceof HTMLElement) needing(part.dataset.needs ?? "", part);
  }
}

/**
 * Hides a part of the page from a key that has this permission nowhere.
 * @param {string} permission
 * @param {HTMLElement} part
 */
export function needing(permission, part) {
  part.hidden = held?.has(permission) === false;
  return part;
}
