// The search box and its results.

import { go } from "./address.js";
import * as api from "./api.js";
import { drawCharts } from "./charts.js";
import { button, count, element, find, messageOf, onSubmit, quiet, turns } from "./dom.js";
import { openHistory } from "./history.js";
import { isBare, obviousQueries } from "./obvious.js";
import { expiry, labels, owner, secret } from "./token.js";

const PAGE_TOKENS = 20;
const EXAMPLES = [
  "6789",
  "brand:visa",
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
const sorters = [...results.querySelectorAll("th button")];
const nextTurn = turns();

/** What was typed, and the query that stands for it once one has been answered. */
let [typed, sort, query] = ["", "", /** @type {string | undefined} */ (undefined)];
/**
 * Cursors only lead forward, so those of the pages up to this one are kept.
 * @type {{cursors: string[], next: string | null}}
 */
let paging = { cursors: [], next: null };

/** @param {string} text */
const search = (text) => go("tokens", { query: text, sort });

onSubmit("search", () => search(input.value.trim()));
previous.addEventListener(
  "click",
  () => paging.cursors.length && load(paging.cursors.slice(0, -1)),
);
next.addEventListener("click", () => paging.next && load([...paging.cursors, paging.next]));
for (const sorter of sorters) {
  const name = sorter.getAttribute("name") ?? "";
  const after = () => ({ [name]: `-${name}`, [`-${name}`]: "" })[sort] ?? name;
  sorter.addEventListener("click", () => go("tokens", { query: typed, sort: after() }));
}
document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target instanceof HTMLInputElement) return;
  event.preventDefault();
  input.focus();
  input.select();
});
find("examples", HTMLElement).append(
  ...EXAMPLES.map((text) => button("", () => search(text), text)),
);

/** @param {Record<string, string>} settings */
export async function show(settings) {
  [typed, sort, query] = [settings.query ?? "", settings.sort ?? "", undefined];
  input.value = typed;
  if (!document.activeElement?.closest("#tokens-view")) input.focus();
  for (const sorter of sorters) {
    const name = sorter.getAttribute("name");
    const order = { [`${name}`]: "ascending", [`-${name}`]: "descending" }[sort] ?? null;
    if (sorter.parentElement) sorter.parentElement.ariaSort = order;
  }
  await load([]);
}

/** @param {boolean} hasGrown */
export const refresh = (hasGrown) => hasGrown && drawCharts(query, search);

/** @param {string[]} cursors */
async function load(cursors) {
  const [isLatest, isNew] = [nextTurn(), query === undefined];
  results.ariaBusy = "true";
  try {
    const candidates =
      query !== undefined ? [query] : isBare(typed) ? await obviousQueries(typed) : [typed];
    const [answered, page] = await firstAnswered(candidates, cursors.at(-1));
    if (!isLatest()) return;
    [query, paging] = [answered, { cursors, next: page.next }];
    fault.replaceChildren();
    input.ariaInvalid = "false";
    const meant = query === typed ? [] : [`Searched for ${query}`];
    if (!page.total) meant.push(...hints(answered));
    find("meant", HTMLElement).replaceChildren(...[...meant, ...(page.warnings ?? [])].map(quiet));
    showPage(`${count(page.total)} ${page.total === 1 ? "token" : "tokens"}`, page.tokens);
  } catch (error) {
    if (!isLatest()) return;
    paging = { cursors: [], next: null };
    showFault(messageOf(error));
    showPage("No results", []);
  }
  if (isNew) await drawCharts(query, search);
  if (isLatest()) results.ariaBusy = "false";
}

/**
 * Why a search may have found nothing.
 * @param {string} asked
 */
function hints(asked) {
  const isLocalPhone = /^[\d ()-]{7,}$/.test(typed);
  return [
    ...(asked.includes("status:") ? [] : ["Archived tokens are found only with status:archived."]),
    ...(isLocalPhone ? ["A phone number needs its country code, such as +1."] : []),
  ];
}

/**
 * @param {string[]} queries
 * @param {string} [cursor]
 * @returns {Promise<[string, api.Page]>}
 */
async function firstAnswered([first, ...others], cursor) {
  try {
    return [first, await api.search(first, sort, PAGE_TOKENS, cursor)];
  } catch (error) {
    const isRefused = error instanceof api.Refusal && [400, 403].includes(error.status);
    if (isRefused && others.length) return firstAnswered(others, cursor);
    throw error;
  }
}

/**
 * @param {string} title
 * @param {api.Token[]} tokens
 */
function showPage(title, tokens) {
  const before = paging.cursors.length * PAGE_TOKENS;
  find("total", HTMLElement).textContent = title;
  find("range", HTMLElement).textContent = tokens.length
    ? `${count(before + 1)}–${count(before + tokens.length)}`
    : "";
  find("tokens", HTMLElement).replaceChildren(...tokens.map(row));
  // A button that is really disabled would drop the keyboard's focus.
  previous.ariaDisabled = String(!paging.cursors.length);
  next.ariaDisabled = String(!paging.next);
}

/** @param {api.Token} token */
function row(token) {
  const reload = () => load(paging.cursors).then(() => drawCharts(query, search));
  const id = button("link id", () => openHistory(token, reload), token.id);
  id.ariaLabel = `History of ${token.id}`;
  id.title = "Show its history, archive it or delete it";
  const kind = quiet([token.type, token.brand].filter(Boolean).join(" · "));
  const cells = [
    [id, kind],
    [owner(token)],
    [secret(token)],
    [labels(token)],
    [token.created_at.slice(0, 10)],
    [token.card_expiry ?? ""],
    [expiry(token)],
  ];
  return element("tr", "", ...cells.map((parts) => element("td", "", ...parts)));
}

/** @param {string} message */
function showFault(message) {
  const position = isBare(typed) ? undefined : /at position (\d+)/.exec(message)?.[1];
  fault.replaceChildren(message);
  find("meant", HTMLElement).replaceChildren();
  input.ariaInvalid = String(position !== undefined);
  if (position === undefined) return;
  // The vault counts characters, and a string's indexes count UTF-16 units.
  const characters = [...typed];
  const before = characters.slice(0, Number(position)).join("");
  const [culprit = " ", ...after] = characters.slice(Number(position));
  fault.prepend(element("pre", "", before, element("mark", "", culprit), after.join("")));
  if (input.value !== typed) return;
  input.focus();
  input.setSelectionRange(before.length, before.length);
}
