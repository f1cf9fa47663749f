// Active cards and tokens by month of expiry. Each bar runs the search that it counts.

import * as api from "./api.js";
import { button, count, element, find, messageOf } from "./dom.js";
import { search } from "./search.js";

const CARDS = "(type:card OR type:network_token)";

/** The query for a month's bar, and for the bar of those that never expire. */
const QUERIES = {
  /** @param {string} [month] */
  card: (month) =>
    month ? `${CARDS} AND card_expiry:${month}` : `${CARDS} NOT card_expiry:[* TO *]`,
  /** @param {string} [month] */
  token: (month) =>
    month ? `expires_at:[${month}-01 TO ${firstDayAfter(month)}}` : "NOT expires_at:[* TO *]",
};

export async function drawCharts() {
  await Promise.all([draw("card"), draw("token")]);
}

/** @param {"card" | "token"} of */
async function draw(of) {
  const chart = find(`${of}-chart`, HTMLElement);
  try {
    const bars = barsOf(of, await api.expiry(of));
    const focused = chart.querySelector("button:focus")?.getAttribute("name");
    chart.replaceChildren(...bars);
    if (!bars.length) chart.append(element("p", "quiet", `No active ${of}s`));
    (bars.find((bar) => bar.name === focused) ?? bars[0])?.setAttribute("tabindex", "0");
    bars.find((bar) => bar.name === focused)?.focus({ preventScroll: true });
    chart.onkeydown = (event) => moveFocus(bars, event);
  } catch (error) {
    chart.replaceChildren(element("p", "quiet", messageOf(error)));
  }
}

/**
 * @param {"card" | "token"} of
 * @param {api.Expiry} expiry
 */
function barsOf(of, { months, never }) {
  const most = months.reduce((most, month) => Math.max(most, month.count), 1);
  const rows = never ? [...months, { month: undefined, count: never }] : months;
  return rows.map(({ month, count: tokens }) => {
    const length = element("span", "bar");
    // Those that never expire are often most, and to scale would flatten every month.
    if (month) length.style.width = `${(100 * tokens) / most}%`;
    const name = month ?? "Never";
    const bar = button(
      month ? "" : "never",
      () => search(QUERIES[of](month)),
      element("span", "", name),
      length,
      element("span", "", count(tokens)),
    );
    return Object.assign(bar, { name, tabIndex: -1, ariaLabel: `${name}: ${count(tokens)}` });
  });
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
