// The one way to show what the vault has: loading, current, stale or failed.

import { action } from "./action.js";
import { button, element, find, messageOf } from "./dom.js";

/** @typedef {() => Promise<Node[]>} Read */

/** A page can be empty and not the last, but the console does not read on for ever unasked. */
const EMPTY_PAGES_MAX = 20;

/** @type {Listing[]} */
const all = [];
/** The control that last had the focus, which a redraw may have replaced. @type {{host: HTMLElement, name: string | null} | undefined} */
let focused;

/** @param {Element} control */
const nameOf = (control) => control.ariaLabel ?? control.textContent;

document.addEventListener("focusin", ({ target }) => {
  if (!(target instanceof Element)) return;
  const host = target.closest(".listing");
  if (target.closest("dialog")) return;
  focused = host instanceof HTMLElement ? { host, name: nameOf(target) } : undefined;
});
document.addEventListener("close", restoreFocus, true);

function restoreFocus() {
  const isLost =
    document.activeElement === document.body || !document.activeElement?.checkVisibility();
  if (!focused || !isLost) return;
  const { host, name } = focused;
  const same = [...host.querySelectorAll("button")].find((it) => nameOf(it) === name);
  (same ?? host).focus({ preventScroll: true });
}

export class Listing {
  #state = Object.assign(element("div", "state"), { role: "status" });
  #body = element("div", "body");
  /** @type {Read | undefined} */
  #read;
  /** A slow reply must not replace a later one. */
  #turn = 0;

  /**
   * @param {string} id
   * @param {{follows?: boolean, onDrawn?: () => void}} options One that follows is read again every few seconds.
   */
  constructor(id, { follows = false, onDrawn = () => {} } = {}) {
    this.host = Object.assign(find(id, HTMLElement), { tabIndex: -1, className: "listing" });
    this.host.append(this.#state, this.#body);
    this.follows = follows;
    this.onDrawn = onDrawn;
    all.push(this);
  }

  static shown = () => all.filter(({ host }) => host.checkVisibility());

  static hidden = () => all.filter(({ host }) => !host.checkVisibility());

  static clearAll = () => all.forEach((listing) => listing.clear());

  /** @param {Read} read */
  show(read) {
    this.#read = read;
    // What is there belongs to another question, so nothing may act on it.
    this.#body.inert = true;
    this.#state.replaceChildren(this.#body.hasChildNodes() ? "" : "Loading…");
    return this.reload();
  }

  /** @param {boolean} isPoll */
  async reload(isPoll = false) {
    if (!this.#read || (isPoll && this.host.ariaBusy === "true")) return;
    const turn = ++this.#turn;
    if (!isPoll) this.host.ariaBusy = "true";
    try {
      const body = element("div", "body", ...(await this.#read()));
      if (turn !== this.#turn) return;
      this.#state.replaceChildren();
      // Drawing the same again would drop a selection, or a click under way.
      if (!isPoll || !body.isEqualNode(this.#body)) this.#draw(body);
    } catch (error) {
      if (turn !== this.#turn) return;
      if (this.#body.inert) this.#draw(element("div", "body"));
      const isStale = this.#body.hasChildNodes();
      this.#say(
        "error",
        `${isStale ? "This may be out of date. " : ""}${messageOf(error)}`,
        "Try again",
      );
    }
    this.host.ariaBusy = "false";
  }

  /**
   * Shows more of the same. A failure is the caller's to tell, and leaves what is there.
   * @param {Read} read
   */
  async extend(read) {
    const [turn, nodes] = [this.#turn, await read()];
    if (turn === this.#turn) this.#draw(element("div", "body", ...nodes));
  }

  /** @param {string} cause */
  markStale(cause) {
    if (this.host.ariaBusy === "false" && !this.#state.textContent) this.#say("", cause, "Refresh");
  }

  clear() {
    [this.#read, this.host.ariaBusy] = [undefined, null];
    this.#turn++;
    this.#state.replaceChildren();
    this.#body.replaceChildren();
  }

  /** @param {HTMLDivElement} body */
  #draw(body) {
    this.#body.replaceWith(body);
    this.#body = body;
    this.host.ariaBusy = "false";
    restoreFocus();
    this.onDrawn();
  }

  /**
   * @param {string} className
   * @param {string} text
   * @param {string} verb
   */
  #say(className, text, verb) {
    const again = button("link", () => this.reload(), verb);
    this.#state.replaceChildren(element("span", className, text), " ", again);
  }
}

/**
 * @template Item
 * @typedef {(cursor: string) => Promise<{items: Item[], next: string | null}>} ReadPage
 */

/**
 * Reads a long list a page at a time, with a button for the next one.
 * @template Item
 * @param {Listing} listing
 * @param {string} label The button's.
 * @param {ReadPage<Item>} readPage
 * @param {(items: Item[], hasMore: boolean) => Node} draw
 * @returns {Read}
 */
export function pages(listing, label, readPage, draw) {
  /** @type {(shown: Item[], cursor: string) => Promise<Node[]>} */
  const from = async (shown, cursor) => {
    let { items, next } = await readPage(cursor);
    for (let empty = 1; !items.length && next && empty < EMPTY_PAGES_MAX; empty++) {
      ({ items, next } = await readPage(next));
    }
    const all = [...shown, ...items];
    const more = () => listing.extend(() => from(all, next ?? ""));
    return [draw(all, Boolean(next)), ...(next ? [action("more", label, label, more)] : [])];
  };
  return () => from([], "");
}
