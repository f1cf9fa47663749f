// A form that stores what is typed into it. It tells its page only whether it is complete, and the token.

import { FIELDS, TYPES, kept } from "./fields.js";
import { Failure, TEXTS } from "./texts.js";
import { call } from "./vault.js";

/** Of a shorter number, the last four would leave too little hidden. */
const LAST_FOUR_LENGTH_MIN = 8;

/** @param {string} id */
const field = (id) => /** @type {HTMLInputElement | null} */ (document.getElementById(id));
const inputs = () => [...document.querySelectorAll("input")];
/** @param {HTMLInputElement} input */
const faultOf = (input) => FIELDS[input.id].fault(input.value, field("number")?.value ?? "");

/** @param {HTMLInputElement} input @param {string} fault */
function show(input, fault) {
  input.ariaInvalid = String(Boolean(fault));
  /** @type {Element} */ (input.nextElementSibling).textContent = TEXTS[fault] ?? "";
}

/** Keeps the caret after the same digit. @param {HTMLInputElement} input @param {string} inputType */
function reformat(input, inputType) {
  const [text, caret] = [input.value, input.selectionStart ?? 0];
  const edit = { isAtEnd: caret === text.length, isDeleting: inputType.startsWith("delete") };
  const formatted = FIELDS[input.id].format(text, edit);
  if (formatted === text) return;
  input.value = formatted;
  if (edit.isAtEnd) return;
  const before = kept(text.slice(0, caret)).length;
  // Else the Delete key could never pass a space.
  const gap = inputType === "deleteContentForward" ? "\\W*" : "";
  const place = new RegExp(`^(\\W*\\w){${before}}${gap}`).exec(formatted)?.[0].length;
  input.setSelectionRange(place ?? formatted.length, place ?? formatted.length);
}

/** @param {import("./frame.js").Frame} frame @param {string} id */
function makeRow({ make }, id) {
  const row = Object.assign(make("field"), { id: `${id}-row` });
  const [label, input, fault] = row.children;
  const attributes = { ...FIELDS[id].attributes, id, "aria-describedby": `${id}-fault` };
  Object.entries(attributes).forEach(([name, value]) => input.setAttribute(name, value));
  Object.assign(input, { placeholder: TEXTS[`${id}Placeholder`] ?? "" });
  Object.assign(label, { htmlFor: id, textContent: TEXTS[id] });
  fault.id = `${id}-fault`;
  return row;
}

/** @param {HTMLElement} form @param {import("./frame.js").Frame} frame */
function watch(form, { tell }) {
  let wasComplete = false;
  /** @param {Event} event */
  const follow = (event) => {
    const { target, inputType, isComposing } = /** @type {InputEvent} */ (event);
    const edited = /** @type {HTMLInputElement} */ (target);
    // To rewrite a text that is being composed would double it.
    if (!isComposing) reformat(edited, inputType ?? "");
    // One field can mend another, as a new number does its code.
    for (const input of inputs().filter((it) => it.ariaInvalid === "true")) {
      show(input, faultOf(input));
    }
    show(edited, FIELDS[edited.id].isFull(edited.value) ? faultOf(edited) : "");
    const complete = !inputs().some(faultOf);
    if (complete !== wasComplete) tell({ type: "change", complete });
    wasComplete = complete;
  };
  form.addEventListener("input", follow);
  form.addEventListener("compositionend", follow);
  form.addEventListener("focusout", ({ target }) => {
    if (target instanceof HTMLInputElement && target.value) show(target, faultOf(target));
  });
  form.addEventListener("keydown", ({ key, isComposing, repeat }) => {
    if (key === "Enter" && !isComposing && !repeat) tell({ type: "enter" });
  });
  form.addEventListener("submit", (event) => event.preventDefault());
}

/** @param {HTMLElement} form @param {boolean} isBusy */
function setBusy(form, isBusy) {
  form.ariaBusy = String(isBusy);
  inputs().forEach((input) => (input.readOnly = isBusy));
  /** @type {Element} */ (form.lastElementChild).textContent = isBusy ? TEXTS.saving : "";
}

/** The last request, and its name. To send it again under that name stores nothing more. */
let last = { body: "", name: "" };

/** @param {string} key @param {string} body @returns {Promise<any>} */
async function storeOnce(key, body) {
  const isRepeat = body === last.body;
  if (!isRepeat) last = { body, name: crypto.getRandomValues(new Uint32Array(4)).join("-") };
  try {
    return await call(key, "../tokens", { body, headers: { "BT-IDEMPOTENCY-KEY": last.name } });
  } catch (error) {
    // The first token has been deleted since.
    if (!isRepeat || /** @type {Failure} */ (error).status !== 409) throw error;
    last.body = "";
    return storeOnce(key, body);
  }
}

/**
 * The page chooses no id, mask or index: each could be made to show the number.
 * @param {string} key @param {string} type @param {{metadata: unknown, containers: unknown}} choices
 */
async function save(key, type, { metadata, containers }) {
  const values = Object.fromEntries(inputs().map((input) => [input.id, input.value]));
  const data = TYPES[type].data(values);
  const body = JSON.stringify({ type, data, metadata, containers });
  const token = await storeOnce(key, body).catch((/** @type {Failure} */ error) => {
    // Only the vault knows each country's length.
    if (type !== "iban" || !error.detail?.startsWith("data:")) throw error;
    show(inputs()[0], "ibanWrong");
    throw new Failure("incomplete", error.detail);
  });
  if (!token?.id) throw new Failure("unavailable", "the answer is not the vault's");
  const number = kept(values.number ?? values.account ?? String(data));
  return {
    id: token.id,
    ...(type === "card" && { brand: token.card?.brand ?? "unknown" }),
    ...(number.length >= LAST_FOUR_LENGTH_MIN && { last4: number.slice(-4) }),
  };
}

/**
 * Gives the function that submits it.
 * @param {import("./frame.js").Frame} frame @param {{type: string, askName: boolean}} settings
 */
export function startForm(frame, { type, askName }) {
  if (!Object.hasOwn(TYPES, type)) {
    throw new Failure("refused", `type must be one of ${Object.keys(TYPES).join(", ")}`);
  }
  if (askName && type !== "card") throw new Failure("refused", "askName is only for a card");
  const form = frame.make("form");
  form.prepend(
    ...[...(askName ? ["name"] : []), ...TYPES[type].fields].map(makeRow.bind(null, frame)),
  );
  watch(form, frame);
  document.body.append(form);

  /** A second submit while one is under way gets its outcome. @type {Promise<object> | null} */
  let saving = null;
  /** @param {{metadata: unknown, containers: unknown}} choices */
  return async (choices) => {
    inputs().forEach((input) => show(input, faultOf(input)));
    const wrong = inputs().find(faultOf);
    wrong?.focus();
    if (wrong) throw new Failure("incomplete");
    setBusy(form, true);
    saving ??= save(frame.key, type, choices).finally(() => {
      saving = null;
      setBusy(form, false);
    });
    return saving;
  };
}
