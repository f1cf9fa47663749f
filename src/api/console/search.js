// The search box and its results.

import { onSubmit } from "./action.js";
import { go, stay } from "./address.js";
import * as api from "./api.js";
import { charts, scrollCharts } from "./charts.js";
import {
  button,
  count,
  counted,
  element,
  find,
  lines,
  messageOf,
  quiet,
  sentence,
  table,
} from "./dom.js";
import { Listing } from "./listing.js";
import { expiry, labels, owners, personLink, secret, title } from "./token.js";

/** Cursors only lead forward, so `pages` has those of all pages up to this one. @typedef {{query?: string, sort?: string, archived?: string, pages?: string}} Settings */

const PAGE_TOKENS = 20;
const EXAMPLES = [
  "6789",
  "brand:visa",
  "metadata.plan:gold",
  "tag:payroll NOT type:bank",
  "card_expiry:[2030-01 TO 2035-12]",
  "status:archived",
];
const SORTS = { created_at: "Created", card_expiry: "Card expiry", expires_at: "Expires" };

const input = find("query", HTMLInputElement);
const archived = find("archived", HTMLInputElement);
const listing = new Listing("results", { onDrawn });

/** @type {Settings} */
let shown = {};

/** @param {Settings} changes */
const search = (changes) =>
  go("tokens", {
    ...shown,
    pages: "",
    open: "",
    archived: archived.checked ? "yes" : "",
    ...changes,
  });

onSubmit("search", () => search({ query: input.value.trim() }));
archived.addEventListener("change", () => search({ query: input.value.trim() }));
api.events.addEventListener("advanced", noteChange);
document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target instanceof HTMLInputElement) return;
  event.preventDefault();
  input.focus();
  input.select();
});
find("examples", HTMLElement).append(
  ...EXAMPLES.map((query) => button("", () => search({ query }), query)),
);

/** @param {Settings} settings */
export function show(settings) {
  shown = settings;
  [input.value, archived.checked] = [settings.query ?? "", Boolean(settings.archived)];
  if (!document.activeElement?.closest("#tokens-view")) input.focus({ preventScroll: true });
  listing.show(() => read(settings).catch((error) => refusal(settings.query ?? "", error)));
}

/** @param {Settings} settings */
async function read(settings) {
  const { query: typed = "", sort, pages } = settings;
  const cursors = pages?.split(" ") ?? [];
  const { query, warnings, hints } = await api.interpret(typed, Boolean(settings.archived));
  const page = await api.search(query, PAGE_TOKENS, { sort, cursor: cursors.at(-1) });
  const position = api.position;
  const narrow = (/** @type {string} */ term) =>
    search({ query: query ? `(${query}) AND ${term}` : term });
  const { aside, total = page.total } = await charts(query, narrow);
  const notes = [...warnings, ...(page.warnings ?? []), ...(page.total ? [] : hints)].map(sentence);
  if (!page.total && !query.includes("status:"))
    notes.push("Archived tokens are left out, unless you include them above.");
  const meant = lines(
    ...notes.map((it) => element("p", "", it)),
    quiet(query === typed ? "" : `Searched for ${query}`),
  );
  const heading = element("h2", "", counted(page.total, "token"));
  const headings = [
    "Token",
    "Object",
    "Data",
    "Labels",
    ...Object.entries(SORTS).map((it) => sorter(it, sort)),
  ];
  const results = element(
    "section",
    "panel",
    element("div", "row spread", Object.assign(heading, { id: "total" }), pager(page, cursors)),
    Object.assign(meant, { id: "meant" }),
    Object.assign(table(headings, page.tokens.map(row), ""), { id: "tokens" }),
  );
  results.dataset.position = String(total === page.total ? position : -1);
  return [results, aside];
}

/**
 * @param {api.Page} page
 * @param {string[]} cursors
 */
function pager({ tokens, next }, cursors) {
  /** @type {(text: string, to: string[] | undefined) => HTMLElement} */
  const turn = (text, to) => {
    const onClick = () => {
      if (!to) return;
      stay({ pages: to.join(" ") });
      show({ ...shown, pages: to.join(" ") || undefined });
    };
    // A button that is really disabled would drop the keyboard's focus.
    return Object.assign(button("repeats", onClick, text), {
      id: text.toLowerCase(),
      ariaDisabled: String(!to),
    });
  };
  const before = cursors.length * PAGE_TOKENS;
  const range = quiet(tokens.length ? `${count(before + 1)}–${count(before + tokens.length)}` : "");
  const turns = [
    turn("Previous", cursors.length ? cursors.slice(0, -1) : undefined),
    turn("Next", next ? [...cursors, next] : undefined),
  ];
  return Object.assign(element("nav", "row", Object.assign(range, { id: "range" }), ...turns), {
    ariaLabel: "Pages",
  });
}

/**
 * @param {[string, string]} column
 * @param {string} [sort]
 */
function sorter([name, text], sort) {
  const [order, after] = { [name]: ["ascending", `-${name}`], [`-${name}`]: ["descending", ""] }[
    sort ?? ""
  ] ?? ["", name];
  return Object.assign(
    button(`link repeats ${order}`, () => search({ sort: after }), text),
    { ariaDescription: order },
  );
}

/** @param {api.Token} token */
function row(token) {
  const people = owners(token);
  return [
    title(token, people.length > 1),
    people.length ? lines(...people.map(personLink)) : quiet("None"),
    secret(token),
    labels(token),
    token.created_at.slice(0, 10),
    token.card_expiry ?? "",
    expiry(token),
  ];
}

/**
 * A fault in the query is marked at its character. Any other failure is the listing's to tell.
 * @param {string} typed
 * @param {unknown} error
 */
function refusal(typed, error) {
  const position = Number(/at position (\d+)/.exec(messageOf(error))?.[1] ?? NaN);
  if (!api.isRefusal(error, 400) || Number.isNaN(position)) throw error;
  // The vault counts characters, and a string's indexes count UTF-16 units.
  const characters = [...typed];
  const [culprit = " ", ...after] = characters.slice(position);
  const marked = element(
    "pre",
    "",
    characters.slice(0, position).join(""),
    element("mark", "", culprit),
    after.join(""),
  );
  return [
    Object.assign(element("div", "panel error", marked, messageOf(error)), {
      id: "query-error",
      role: "alert",
    }),
  ];
}

function onDrawn() {
  scrollCharts();
  noteChange();
  const before = listing.host.querySelector("mark")?.previousSibling?.textContent;
  input.ariaInvalid = String(typeof before === "string");
  if (typeof before !== "string" || input.value !== shown.query) return;
  input.focus();
  input.setSelectionRange(before.length, before.length);
}

function noteChange() {
  const position = listing.host.querySelector("section")?.dataset.position;
  if (Number(position) < api.position)
    listing.markStale(
      "The vault has changed since this search, so its results and counts may be out of date.",
    );
}
