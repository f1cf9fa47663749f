// Counts of what the search finds. Each bar narrows the search to what it counts.

import * as api from "./api.js";
import { button, count, element, find, messageOf, quiet, turns } from "./dom.js";

/** @typedef {{name: string, count: number, term: string}} Bar */

const CARDS = "(type:card OR type:network_token)";
const NEVER = "Never";
const nextTurn = turns();

/** @type {Record<string, (query: string) => Promise<Bar[]>>} */
const CHARTS = {
  type: (query) => byValue("type", query),
  brand: (query) => byValue("brand", query),
  card: (query) =>
    byMonth(
      "card",
      query,
      `${CARDS} NOT card_expiry:[* TO *]`,
      (month) => `${CARDS} AND card_expiry:${month}`,
    ),
  token: (query) =>
    byMonth(
      "token",
      query,
      "NOT expires_at:[* TO *]",
      (month) => `expires_at:[${month}-01 TO ${firstDayAfter(month)}}`,
    ),
};

/** The query that the charts show. They keep their scroll position until it changes. */
let drawn = /** @type {string | undefined} */ (undefined);

/**
 * @param {string | undefined} query Without one, the charts are emptied.
 * @param {(query: string) => void} search
 */
export async function drawCharts(query, search) {
  const isLatest = nextTurn();
  const all = Object.values(CHARTS).map((bars) =>
    query === undefined ? [] : bars(query).catch(messageOf),
  );
  const counted = await Promise.all(all);
  if (!isLatest()) return;
  const narrow = (/** @type {string} */ term) => search(query ? `(${query}) AND ${term}` : term);
  Object.keys(CHARTS).forEach((name, at) =>
    draw(find(`${name}-chart`, HTMLElement), counted[at], narrow, query !== drawn),
  );
  drawn = query;
}

/**
 * @param {HTMLElement} chart
 * @param {Bar[] | string} counted A text says why there are none.
 * @param {(term: string) => void} narrow
 * @param {boolean} isNew
 */
function draw(chart, counted, narrow, isNew) {
  if (typeof counted === "string" || !counted.length) {
    return chart.replaceChildren(quiet(typeof counted === "string" ? counted : "None"));
  }
  // Those that never expire are often most, and to scale would flatten every month.
  const most = Math.max(1, ...counted.map((bar) => (bar.name === NEVER ? 0 : bar.count)));
  const bars = counted.map(({ name, count: tokens, term }) => {
    const length = element("span", "bar");
    if (name !== NEVER) length.style.width = `${(100 * tokens) / most}%`;
    const parts = [element("span", "", name), length, element("span", "", count(tokens))];
    const bar = button(name === NEVER ? "never" : "", () => narrow(term), ...parts);
    return Object.assign(bar, { name, tabIndex: -1, ariaLabel: `${name}: ${count(tokens)}` });
  });
  const [focused, top] = [
    chart.querySelector("button:focus")?.getAttribute("name"),
    chart.scrollTop,
  ];
  chart.replaceChildren(...bars);
  const thisMonth = new Date().toISOString().slice(0, 7);
  const first = bars.find((bar) => bar.name >= thisMonth) ?? bars[bars.length - 1];
  const kept = bars.find((bar) => bar.name === focused);
  (kept ?? first).tabIndex = 0;
  kept?.focus({ preventScroll: true });
  chart.scrollTop = isNew ? first.offsetTop : top;
  chart.onkeydown = (event) => moveFocus(bars, event);
}

/**
 * @param {string} field
 * @param {string} query
 */
async function byValue(field, query) {
  /** @type {{counts: Record<string, number>}} */
  const { counts } = await api.stats(`count?by=${field}`, query);
  const bars = Object.entries(counts).map(([name, count]) => ({
    name,
    count,
    term: `${field}:${name}`,
  }));
  return bars.sort((a, b) => b.count - a.count);
}

/**
 * @param {string} of
 * @param {string} query
 * @param {string} neverTerm
 * @param {(month: string) => string} term
 */
async function byMonth(of, query, neverTerm, term) {
  /** @type {{months: {month: string, count: number}[], never: number}} */
  const { months, never } = await api.stats(`expiry?of=${of}`, query);
  const bars = months.map(({ month, count }) => ({ name: month, count, term: term(month) }));
  return never ? [...bars, { name: NEVER, count: never, term: neverTerm }] : bars;
}

/**
 * A chart is one stop for the Tab key, however many months it has.
 * @param {HTMLButtonElement[]} bars
 * @param {KeyboardEvent} event
 */
function moveFocus(bars, event) {
  const at = bars.findIndex((bar) => bar === event.target);
  const to = { ArrowUp: at - 1, ArrowDown: at + 1, Home: 0, End: bars.length - 1 }[event.key];
  if (to === undefined || !bars[to]) return;
  event.preventDefault();
  for (const bar of bars) bar.tabIndex = bar === bars[to] ? 0 : -1;
  bars[to].focus();
}

/** @param {string} month */
function firstDayAfter(month) {
  // No later date can be written.
  if (month === "9999-12") return "*";
  const day = new Date(`${month}-01T00:00:00Z`);
  day.setUTCMonth(day.getUTCMonth() + 1);
  return day.toISOString().slice(0, 10);
}
