// A token's data and labels, as the results, the history and a person's page all show them.

import { go } from "./address.js";
import { reveal } from "./api.js";
import { button, element, messageOf, quiet } from "./dom.js";

/** @import { Token } from "./api.js" */

/** @param {Token} token */
export const dataText = ({ data }) => (data === undefined ? "••••••••" : printed(data));

/**
 * The token's mask, and a button that asks the vault for more.
 * @param {Token} token
 */
export function secret(token) {
  const value = element("code", "", dataText(token));
  const note = quiet("");
  const toggle = button("link", () => (toggle.textContent === "Show" ? show() : hide()));
  /** @param {string} verb */
  function offer(verb) {
    toggle.textContent = verb;
    toggle.ariaLabel = `${verb} the data of ${token.id}`;
  }
  function hide() {
    [value.textContent, note.textContent] = [dataText(token), ""];
    offer("Show");
  }
  async function show() {
    try {
      const data = await reveal(token);
      const isMore = data !== undefined && printed(data) !== dataText(token);
      note.textContent = isMore ? "" : "Your key may not see more than this.";
      if (!isMore) return;
      value.textContent = printed(data);
      offer("Hide");
    } catch (error) {
      note.textContent = messageOf(error);
    }
  }
  hide();
  return element("div", "", element("div", "secret", value, toggle), note);
}

/** @param {Token} token */
export function owner({ object_id: id }) {
  if (id === undefined) return quiet("None");
  const link = button("link", () => go("person", { id }), id);
  link.title = "Open this person's page";
  return link;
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
  const lines = element("div", "");
  if (status === "archived") lines.append(element("span", "label archived", "archived"));
  if (end) lines.append(element("div", "", end.slice(0, 10)));
  return lines;
}

/** @param {unknown} data */
function printed(data) {
  const text = (/** @type {unknown} */ it) => (typeof it === "string" ? it : JSON.stringify(it));
  const members =
    data && text(data).startsWith("{") && typeof data === "object" ? Object.entries(data) : [];
  return members.map(([name, member]) => `${name}: ${text(member)}`).join("\n") || text(data);
}
