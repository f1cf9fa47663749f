// The frame of the card form. It tells its page only whether it is complete, and the token.

import { RULES, digitsOf, expiryOf } from "./card.js";

const address = new URLSearchParams(location.search);
// The vault serves this frame only if the key's application allows this origin.
const page = address.get("origin") ?? "";
const form = /** @type {HTMLFormElement} */ (document.querySelector("form"));

/** The CSS property whose values each setting takes. @type {Record<string, string>} */
const SETTINGS = {
  fontFamily: "font-family",
  fontSize: "font-size",
  color: "color",
  background: "color",
  borderColor: "color",
  accentColor: "color",
  errorColor: "color",
  borderRadius: "border-radius",
};

let wasComplete = false;
/** A second submit while one is under way gets the same token. @type {Promise<object> | null} */
let saving = null;

/** @param {object} message */
const tell = (message) => parent.postMessage(message, page);
/** @param {string} id */
const field = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));
const fields = () => [...form.querySelectorAll("input")].filter((input) => !input.disabled);
const number = () => digitsOf(field("number").value);
/** @param {HTMLInputElement} input */
const faultOf = (input) => RULES[input.id].fault(input.value, number());

/** @param {HTMLInputElement} input @param {string} fault */
function show(input, fault) {
  input.setAttribute("aria-invalid", String(Boolean(fault)));
  field(`${input.id}-fault`).textContent = fault;
}

/** Keeps the caret after the same digit. @param {HTMLInputElement} input @param {Event} event */
function reformat(input, event) {
  const [text, caret] = [input.value, input.selectionStart ?? 0];
  const formatted = RULES[input.id].format(text, number());
  if (formatted === text) return;
  input.value = formatted;
  if (caret === text.length) return;
  const before = digitsOf(text.slice(0, caret)).length;
  // Else the Delete key could never pass a space.
  const gap = /** @type {InputEvent} */ (event).inputType === "deleteContentForward" ? "\\D*" : "";
  const place =
    new RegExp(`^(\\D*\\d){${before}}${gap}`).exec(formatted)?.[0].length ?? formatted.length;
  input.setSelectionRange(place, place);
}

form.addEventListener("input", (event) => {
  const input = /** @type {HTMLInputElement} */ (event.target);
  reformat(input, event);
  show(input, RULES[input.id].isFull(input.value, number()) ? faultOf(input) : "");
  const complete = !fields().some(faultOf);
  if (complete !== wasComplete) tell({ type: "change", complete });
  wasComplete = complete;
});
form.addEventListener("focusout", ({ target }) => {
  if (target instanceof HTMLInputElement && target.value) show(target, faultOf(target));
});
form.addEventListener("keydown", (event) => {
  if (event.key === "Enter") tell({ type: "enter" });
});
form.addEventListener("submit", (event) => event.preventDefault());

/** @param {{askName: boolean, style: Record<string, string>}} settings */
function setUp({ askName, style }) {
  field("name").disabled = field("name-row").hidden = !askName;
  for (const [name, property] of Object.entries(SETTINGS)) {
    const value = String(style[name] ?? "");
    if (CSS.supports(property, value)) document.body.style.setProperty(`--${name}`, value);
  }
  const report = () =>
    tell({ type: "size", height: Math.ceil(form.getBoundingClientRect().height) });
  new ResizeObserver(report).observe(form);
  report();
}

/**
 * The page chooses no id, mask or index: each could be made to show the number.
 * @param {{metadata: unknown, containers: unknown}} choices
 */
async function save({ metadata, containers }) {
  fields().forEach((input) => show(input, faultOf(input)));
  const wrong = fields().find(faultOf);
  if (wrong) {
    wrong.focus();
    return { error: "The card details are not complete." };
  }
  const { month, year } = expiryOf(field("expiry").value);
  const data = {
    number: number(),
    expiration_month: month,
    expiration_year: year,
    cvc: field("code").value,
    cardholder_name: field("name").value.trim() || undefined,
  };
  try {
    const reply = await fetch("../tokens", {
      method: "POST",
      headers: { "BT-API-KEY": address.get("key") ?? "", "Content-Type": "application/json" },
      body: JSON.stringify({ type: "card", data, metadata, containers }),
    });
    const token = await reply.json();
    if (!reply.ok) return { error: String(token.detail) };
    return {
      card: { id: token.id, brand: token.card?.brand ?? "unknown", last4: data.number.slice(-4) },
    };
  } catch {
    return { error: "The vault could not be reached." };
  }
}

addEventListener("message", async ({ origin, source, data, ports }) => {
  if (origin !== page || source !== parent) return;
  if (data.type === "set up") setUp(data);
  if (data.type !== "submit") return;
  saving ??= save(data).finally(() => (saving = null));
  ports[0]?.postMessage(await saving);
});
tell({ type: "ready" });
