// Shows one value of a token, with a button that copies it.

import { groupedNumber } from "./fields.js";
import { Failure, TEXTS } from "./texts.js";
import { call } from "./vault.js";

const COPIED_MILLIS = 2_000;

/** @param {any} data @param {string | undefined} field */
function valueIn(data, field) {
  const names = field?.split(".") ?? [];
  /** @param {any} parent @param {string} name */
  const member = (parent, name) =>
    typeof parent === "object" && Object.hasOwn(parent ?? {}, name) ? parent[name] : undefined;
  const value = member(data, field ?? "") ?? names.reduce(member, data);
  if (value === undefined || typeof value === "object") {
    throw new Failure("refused", "field must name one value that this session may see");
  }
  return String(value);
}

/** @param {import("./frame.js").Frame} frame @param {{id: string, field?: string}} settings */
export async function startShowing({ key, make }, { id, field }) {
  const token = await call(key, `../tokens/${encodeURIComponent(id)}`);
  const value = valueIn(token.data, field);
  const isCardNumber = token.type === "card_number" || (token.card && field === "number");
  const row = make("show");
  const [output, button] = row.children;
  output.textContent = isCardNumber ? groupedNumber(value) : value;
  button.textContent = TEXTS.copy;
  button.addEventListener("click", async () => {
    try {
      await navigator.clipboard.writeText(value);
      button.textContent = TEXTS.copied;
    } catch {
      // The visitor can still copy it by hand.
      getSelection()?.selectAllChildren(output);
      button.textContent = TEXTS.selected;
    }
    setTimeout(() => (button.textContent = TEXTS.copy), COPIED_MILLIS);
  });
  document.body.append(row);
}
