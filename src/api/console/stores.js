// How full the vault's stores are.

import * as api from "./api.js";
import { lines, progress, table } from "./dom.js";
import { Listing } from "./listing.js";

const UNITS = ["B", "KiB", "MiB", "GiB", "TiB"];

const listing = new Listing("stores", { follows: true });

export const show = () =>
  listing.show(async () => {
    const rows = Object.entries((await api.status()).stores).map(row);
    return [
      table(["Store", "Holds", "Room for", "Full"], rows, "The node has not measured them yet."),
    ];
  });

/** @param {[string, api.Status["stores"][string]]} store */
function row([name, { bytes, limit_bytes: limit }]) {
  if (!limit) return [name, size(bytes), "What the NATS server allows", ""];
  const full = lines(
    progress(`How full ${name} is`, bytes / limit),
    `${Math.round((100 * bytes) / limit)}%`,
  );
  return [name, size(bytes), size(limit), full];
}

/** @param {number} bytes */
function size(bytes) {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${(bytes / 1024 ** power).toFixed(power ? 1 : 0)} ${UNITS[power]}`;
}
