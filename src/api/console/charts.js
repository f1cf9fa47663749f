// Counts of what the search finds. Each bar narrows the search to what it counts.

import * as api from "./api.js";
import { button, count, element, messageOf, quiet } from "./dom.js";

/** @typedef {{name: string, count: number, term: string}} Bar */
/** @typedef {{bars: Bar[], redacted?: number, total?: number}} Counts */

const CARDS = "(type:card OR type:network_token)";
const NEVER = "Never";

/** @type {[string, string, (query: string) => Promise<Counts>][]} */
const CHARTS = [
  ["type", "Types", (query) => byValue("type", query)],
  ["brand", "Brands", (query) => byValue("brand", query)],
  [
    "card",
    "Cards expiring",
    (query) =>
      byMonth(
        "card",
        query,
        `${CARDS} NOT card_expiry:[* TO *]`,
        (month) => `${CARDS} AND card_expiry:${month}`,
      ),
  ],
  [
    "token",
    "Tokens expiring",
    (query) =>
      byMonth(
        "token",
        query,
        "NOT expires_at:[* TO *]",
        (month) => `expires_at:[${month}-01 TO ${firstDayAfter(month)}}`,
      ),
  ],
];

/**
 * `total` is how many tokens they cover.
 * @param {string} query
 * @param {(term: string) => void} narrow
 */
export async function charts(query, narrow) {
  const all = await Promise.all(CHARTS.map(([, , counts]) => counts(query).catch(messageOf)));
  const panels = CHARTS.map(([name, title], at) => {
    const counts = all[at];
    const parts =
      typeof counts === "string" ? [element("p", "error", counts)] : drawn(counts, narrow);
    const chart = element("div", "chart", ...parts);
    Object.assign(chart, {
      id: `${name}-chart`,
      role: "toolbar",
      ariaOrientation: "vertical",
      ariaLabel: title,
    });
    return element("section", "panel", element("h2", "", title), chart);
  });
  return {
    aside: element("aside", "", ...panels),
    total: typeof all[0] === "string" ? undefined : all[0].total,
  };
}

/** A chart of months opens on this one. It can scroll only once it is in the page. */
export function scrollCharts() {
  for (const bar of document.querySelectorAll(":is(#card-chart, #token-chart) [tabindex='0']")) {
    if (bar instanceof HTMLElement) bar.parentElement?.scrollTo({ top: bar.offsetTop });
  }
}

/**
 * @param {Counts} counts
 * @param {(term: string) => void} narrow
 */
function drawn({ bars: counted, redacted }, narrow) {
  const hidden = redacted ? [quiet(`Hidden from this key: ${count(redacted)}`)] : [];
  if (!counted.length) return redacted ? hidden : [quiet("None")];
  // Those that never expire are often most, and to scale would flatten every month.
  const most = Math.max(1, ...counted.map((bar) => (bar.name === NEVER ? 0 : bar.count)));
  const bars = counted.map(({ name, count: tokens, term }) => {
    const length = element("span", "bar");
    if (name !== NEVER) length.style.width = `${(100 * tokens) / most}%`;
    const parts = [element("span", "", name), length, element("span", "", count(tokens))];
    const bar = button(name === NEVER ? "never" : "", () => narrow(term), ...parts);
    bar.onkeydown = (event) => moveFocus(bars, event);
    return Object.assign(bar, { name, tabIndex: -1, ariaLabel: `${name}: ${count(tokens)}` });
  });
  const thisMonth = new Date().toISOString().slice(0, 7);
  (bars.find((bar) => bar.name >= thisMonth) ?? bars[bars.length - 1]).tabIndex = 0;
  return [...bars, ...hidden];
}

/**
 * @param {string} field
 * @param {string} query
 */
async function byValue(field, query) {
  /** @type {{counts: Record<string, number>, total: number, redacted?: number}} */
  const { counts, total, redacted } = await api.stats(`count?by=${field}`, query);
  const bars = Object.entries(counts).map(([name, count]) => ({
    name,
    count,
    term: `${field}:${name}`,
  }));
  return { bars: bars.sort((a, b) => b.count - a.count), total, redacted };
}

/**
 * @param {string} of
 * @param {string} query
 * @param {string} neverTerm
 * @param {(month: string) => string} term
 */
async function byMonth(of, query, neverTerm, term) {
  /** @type {{months: {month: string, count: number}[], never: number, redacted?: number}} */
  const { months, never, redacted } = await api.stats(`expiry?of=${of}`, query);
  const bars = months.map(({ month, count }) => ({ name: month, count, term: term(month) }));
  return {
    bars: never ? [...bars, { name: NEVER, count: never, term: neverTerm }] : bars,
    redacted,
  };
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
