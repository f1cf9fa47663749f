// The audit trail of a period, oldest first.

import { go } from "./address.js";
import * as api from "./api.js";
import { attempt, count, element, find, onSubmit, quiet, table, turns, when } from "./dom.js";

/** Every open console asks this every few seconds. */
const POLL = "GET /vault/v1/status";
const IDS_SHOWN = 3;
/** A page can end early, but the console does not read on for ever unasked. */
const PAGES_AT_ONCE = 10;
const PAGE_ENTRIES = 200;

const form = onSubmit("audit-form", (fields) => go("audit", fields));
const list = find("audit", HTMLElement);
const more = find("audit-more", HTMLButtonElement);
const nextTurn = turns();

/** @param {Record<string, string>} settings */
export function show({ hours = "1", ...filters }) {
  for (const field of form.querySelectorAll("input")) field.value = filters[field.name] ?? "";
  find("hours", HTMLSelectElement).value = hours;
  const until = Date.now() + 1_000;
  const [since, end] = [until - (Number(hours) || 1) * 3_600_000, until].map((it) =>
    new Date(it).toISOString(),
  );
  list.replaceChildren();
  load({ ...filters, since, until: end, limit: String(PAGE_ENTRIES) }, [], "");
}

/**
 * @param {Record<string, string>} filters
 * @param {api.AuditEntry[]} shown
 * @param {string} cursor
 */
function load(filters, shown, cursor) {
  const [isLatest, entries] = [nextTurn(), [...shown]];
  more.hidden = true;
  attempt(find("audit-error", HTMLElement), async () => {
    for (
      let pages = 0;
      pages < PAGES_AT_ONCE && entries.length < shown.length + PAGE_ENTRIES;
      pages++
    ) {
      /** @type {{entries: api.AuditEntry[], next: string | null}} */
      const page = await api.call(
        `GET vault/v1/audit?${new URLSearchParams({ ...filters, cursor })}`,
      );
      entries.push(...page.entries.filter((entry) => entry.operation !== POLL));
      cursor = page.next ?? "";
      if (!cursor) break;
    }
    if (!isLatest()) return;
    const none = cursor ? "None so far." : "No entry matches.";
    list.replaceChildren(entryTable(entries, none, filters.token));
    more.hidden = !cursor;
    more.onclick = () => load(filters, entries, cursor);
  });
}

/**
 * @param {api.AuditEntry[]} entries
 * @param {string} none
 * @param {string} [asked] An id that comes first wherever an entry has it.
 */
export function entryTable(entries, none, asked) {
  const rows = entries.map(
    ({ time, application, subject, source, operation, status, revealed, token_ids: ids }) => [
      when(time),
      element("div", "", [subject, application].filter(Boolean).join(" as "), quiet(source ?? "")),
      operation,
      element(
        "div",
        "",
        `${status} `,
        revealed ? element("span", "label archived", "plaintext") : "",
      ),
      [...ids]
        .sort((a, b) => Number(b === asked) - Number(a === asked))
        .slice(0, IDS_SHOWN)
        .join(", ") + (ids.length > IDS_SHOWN ? ` and ${count(ids.length - IDS_SHOWN)} more` : ""),
    ],
  );
  return table(["Time", "Who", "Operation", "Outcome", "Tokens"], rows, none);
}
