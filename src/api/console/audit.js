// The audit trail, newest first.

import { onSubmit } from "./action.js";
import { go } from "./address.js";
import * as api from "./api.js";
import { count, element, flag, lines, quiet, table, when } from "./dom.js";
import { Listing, pages } from "./listing.js";
import { caller } from "./rights.js";

/** Every open console asks this every few seconds. */
const POLL = "GET /vault/v1/status";
const IDS_UNFOLDED = 3;

const form = onSubmit("audit-form", (fields) => go("audit", fields));
const listing = new Listing("audit");

/** @param {Record<string, string>} settings */
export function show(settings) {
  const filters = new URLSearchParams({ order: "newest", except: POLL, limit: "100" });
  for (const field of form.querySelectorAll("input")) {
    const value = settings[field.name] ?? "";
    if (field.type === "checkbox") field.checked = Boolean(value);
    else field.value = value;
    if (value) filters.set(field.name, value);
  }
  /** @type {import("./listing.js").ReadPage<api.AuditEntry>} */
  const read = async (cursor) => {
    const { entries, next } = await api.call(
      `GET vault/v1/audit?${filters}&${new URLSearchParams({ cursor })}`,
    );
    return { items: entries, next };
  };
  listing.show(
    pages(listing, "Load earlier entries", read, (entries, hasMore) =>
      entryTable(entries, hasMore ? "None so far." : whyNone(settings), settings.token),
    ),
  );
}

/** @param {Record<string, string>} settings */
function whyNone({ since, until, token, application, subject }) {
  if (since > until) return "The period ends before it starts.";
  return `No entry matches.${token || application || subject ? " An id or a name must be exact, in its case too." : ""}`;
}

/**
 * @param {api.AuditEntry[]} entries
 * @param {string} none
 * @param {string} [asked] An id that comes first wherever an entry has it.
 */
export function entryTable(entries, none, asked) {
  const namesTenants = entries.some(({ tenant }) => tenant !== caller.tenant);
  const rows = entries.map((entry) => {
    const { time, tenant, application, subject, source, operation, status } = entry;
    const reasons = [entry.reason, entry.adhoc_reason, entry.custom_audit].flatMap((it) =>
      it ? [quiet(it)] : [],
    );
    return [
      when(time),
      lines(
        [subject, application].filter(Boolean).join(" as ") || "No application",
        quiet(namesTenants && tenant ? `in the tenant ${tenant}` : ""),
        quiet(source ?? ""),
      ),
      lines(operation, ...reasons),
      lines(
        `${status} `,
        entry.count > 1 ? `${count(entry.count)} times ` : "",
        entry.revealed && !entry.revealed_ids.length ? flag("some plaintext") : "",
      ),
      ids(entry.token_ids, new Set(entry.revealed_ids), asked),
      ids(entry.object_ids, new Set(), asked),
    ];
  });
  const made = table(
    ["Time", "Who", "Operation and reason", "Outcome", "Tokens", "Objects"],
    rows,
    none,
  );
  made.classList.add("entries");
  return made;
}

/**
 * @param {string[]} all
 * @param {Set<string>} plain
 * @param {string} [asked]
 */
function ids(all, plain, asked) {
  const rank = (/** @type {string} */ id) => 2 * Number(id === asked) + Number(plain.has(id));
  const line = (/** @type {string} */ id) =>
    lines(`${id} `, plain.has(id) ? flag("plaintext") : "");
  const sorted = all.toSorted((a, b) => rank(b) - rank(a));
  const rest = sorted.slice(IDS_UNFOLDED);
  const folded = element("details", "", element("summary", "", `${count(rest.length)} more`));
  // An entry can have thousands.
  folded.addEventListener("toggle", () => folded.append(...rest.map(line)), { once: true });
  return lines(...sorted.slice(0, IDS_UNFOLDED).map(line), rest.length ? folded : "");
}
