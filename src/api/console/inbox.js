// The inbox's refused messages.

import { action, confirmed } from "./action.js";
import * as api from "./api.js";
import { counted, element, lines, quiet, sentence, table, when } from "./dom.js";
import { Listing, pages } from "./listing.js";

/** @typedef {{sequence: number, time: string | null, tenant: string | null, reason: string, event_ids: string[], is_sealed_box: boolean, errors: {index: number | null, field: string, message: string}[]}} Rejection */

const listing = new Listing("inbox");

export const show = () =>
  listing.show(
    pages(listing, "Load later messages", read, (rejections, hasMore) => {
      const none = hasMore
        ? "None so far."
        : "No message that this key may see was refused in the last 7 days.";
      return table(["Message", "Why it was refused", "Events", ""], rejections.map(row), none);
    }),
  );

/** @type {import("./listing.js").ReadPage<Rejection>} */
async function read(cursor) {
  const { rejections, next } = await api.call(
    `GET vault/v1/rejected?${new URLSearchParams({ cursor })}`,
  );
  return { items: rejections, next };
}

/** @param {Rejection} rejection */
function row({ sequence, time, tenant, reason, errors, event_ids: ids, is_sealed_box: isSealed }) {
  const path = `vault/v1/rejected/${sequence}`;
  const retry = action("link", "Retry", `Retry message ${sequence}`, async () => {
    const { results } = await api.write(`POST ${path}/retry`);
    return `Message ${sequence} is stored, with ${counted(results.length, "event")}.`;
  });
  const drop = action("link danger", "Drop", `Drop message ${sequence}`, async () => {
    if (
      !(await confirmed(
        `Drop message ${sequence}? Its events will never be stored.`,
        "Drop for good",
      ))
    )
      return;
    await api.write(`DELETE ${path}`);
    return `Message ${sequence} is dropped.`;
  });
  return [
    lines(
      element("strong", "", String(sequence)),
      quiet(time ? when(time) : ""),
      quiet(tenant ?? ""),
    ),
    lines(sentence(reason), ...errors.map(({ field, message }) => quiet(`${field} ${message}`))),
    lines(ids.join(", ")),
    element("div", "row", isSealed ? retry : "", drop),
  ];
}
