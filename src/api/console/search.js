// The search box and its results.

import * as api from "./api.js";
import { button, count, element, find, messageOf } from "./dom.js";
import { openHistory } from "./history.js";
import { expiry, labels, secret } from "./token.js";

const PAGE_TOKENS = 20;
const EXAMPLES = [
  "data:example.com",
  "brand:visa",
  "last4:6789",
  "metadata.plan:gold",
  "tag:payroll NOT type:bank",
  "card_expiry:[2030-01 TO 2035-12]",
  "status:archived",
];

const input = find("query", HTMLInputElement);
const fault = find("query-error", HTMLElement);
const results = find("results", HTMLElement);
const previous = find("previous", HTMLButtonElement);
const next = find("next", HTMLButtonElement);

/**
 * Cursors only lead forward, so those of the pages up to this one are kept.
 * @type {{query: string, cursors: string[], next: string | null}}
 */
let shown = { query: "", cursors: [], next: null };
/** Counts the requests, so that a slow reply cannot replace a later one. */
let latest = 0;

export function startSearch() {
  find("search", HTMLFormElement).addEventListener("submit", (event) => {
    event.preventDefault();
    search(input.value);
  });
  previous.addEventListener("click", () => {
    if (shown.cursors.length) load(shown.query, shown.cursors.slice(0, -1));
  });
  next.addEventListener("click", () => {
    if (shown.next) load(shown.query, [...shown.cursors, shown.next]);
  });
  document.addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target === input) return;
    event.preventDefault();
    input.focus();
    input.select();
  });
  const examples = EXAMPLES.map((query) => button("", () => search(query), query));
  find("examples", HTMLElement).append(...examples);
  input.focus();
  search("");
}

/** @param {string} query */
export function search(query) {
  input.value = query;
  input.scrollIntoView({ block: "nearest" });
  load(query, []);
}

/**
 * @param {string} query
 * @param {string[]} cursors
 */
async function load(query, cursors) {
  const request = ++latest;
  results.ariaBusy = "true";
  try {
    const page = await api.search(query, PAGE_TOKENS, cursors.at(-1) ?? null);
    if (request !== latest) return;
    shown = { query, cursors, next: page.next };
    fault.replaceChildren();
    input.ariaInvalid = "false";
    showPage(`${count(page.total)} ${page.total === 1 ? "token" : "tokens"}`, page.tokens);
  } catch (error) {
    if (request !== latest) return;
    shown = { query, cursors: [], next: null };
    showFault(query, messageOf(error));
    showPage("No results", []);
  }
  results.ariaBusy = "false";
}

/**
 * @param {string} title
 * @param {api.Token[]} tokens
 */
function showPage(title, tokens) {
  const before = shown.cursors.length * PAGE_TOKENS;
  find("total", HTMLElement).textContent = title;
  find("range", HTMLElement).textContent = tokens.length
    ? `${count(before + 1)}–${count(before + tokens.length)}`
    : "";
  find("tokens", HTMLElement).replaceChildren(...tokens.map(row));
  // A button that is really disabled would drop the keyboard's focus.
  previous.ariaDisabled = String(!shown.cursors.length);
  next.ariaDisabled = String(!shown.next);
}

/** @param {api.Token} token */
function row(token) {
  const id = button("link id", () => openHistory(token.id), token.id);
  id.ariaLabel = `History of ${token.id}`;
  id.title = "Show its history";
  const kind = element("div", "quiet", [token.type, token.brand].filter(Boolean).join(" · "));
  const cells = [[id, kind], [secret(token)], [labels(token)], [expiry(token)]];
  return element("tr", "", ...cells.map((parts) => element("td", "", ...parts)));
}

/**
 * @param {string} query
 * @param {string} message
 */
function showFault(query, message) {
  const position = /at position (\d+)/.exec(message)?.[1];
  fault.replaceChildren(message);
  input.ariaInvalid = String(position !== undefined);
  if (position === undefined) return;
  // The vault counts characters, and a string's indexes count UTF-16 units.
  const characters = [...query];
  const before = characters.slice(0, Number(position)).join("");
  const [culprit = " ", ...after] = characters.slice(Number(position));
  fault.prepend(element("pre", "", before, element("mark", "", culprit), after.join("")));
  if (input.value !== query) return;
  input.focus();
  input.setSelectionRange(before.length, before.length);
}
