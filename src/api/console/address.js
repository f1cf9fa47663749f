// The view in the address. What may be a secret stays in memory, where Back still finds it.

/** @typedef {Record<string, string>} Settings */

/** A query is safe if it has only these terms, whose values the index keeps readable anyway. */
const SAFE_TERMS = [
  /\b(type|brand|status|collection):[a-z_]+\b/gi,
  /\bcontainer:"?(\/[a-z][a-z_-]*\d{0,4})*\/?\*?"?/gi,
  /\b(card_expiry|(created|modified|expires)_at):([[{<>=\]}* ]|TO|\d{4}-\d\d(-\d\d)?\b)+/g,
  /\b(AND|OR|NOT)\b|[()\s]/g,
];

/** @type {Map<number, Settings>} */
const remembered = new Map();
/** Those whose values are never a user's data. `open` is the id of the token in the dialog. */
const SAFE_SETTINGS = ["sort", "archived", "since", "until", "revealed", "open"];

/** `moved` says that the address has another view, and `opened` that it has another token. */
export const events = new EventTarget();

window.addEventListener("popstate", () => events.dispatchEvent(new Event("moved")));

/** @returns {[string, Settings]} */
export function here() {
  const [view, query] = location.hash.slice(1).split("?");
  const given = [...new URLSearchParams(query)].filter(([name, value]) => isSafe(name, value));
  return [view, remembered.get(history.state) ?? Object.fromEntries(given)];
}

/**
 * @param {string} view
 * @param {Settings} settings
 */
export function go(view, settings) {
  history.pushState(...entry(view, settings));
  events.dispatchEvent(new Event("moved"));
}

/**
 * Notes a place within the view, for Back to return to.
 * @param {Settings} changes
 */
export function stay(changes) {
  const [view, settings] = here();
  history.replaceState(...entry(view || "tokens", { ...settings, ...changes }));
}

/** @param {string} id */
export function openToken(id) {
  stay({ open: id });
  events.dispatchEvent(new Event("opened"));
}

export const forget = () => remembered.clear();

/**
 * @param {string} view
 * @param {Settings} settings
 * @returns {[number, string, string]}
 */
function entry(view, settings) {
  const given = Object.entries(settings).filter(([, value]) => value);
  const safe = new URLSearchParams(given.filter(([name, value]) => isSafe(name, value)));
  const id = Math.random();
  remembered.set(id, Object.fromEntries(given));
  return [id, "", `#${view}${safe.size ? "?" : ""}${safe}`];
}

/**
 * @param {string} name
 * @param {string} value
 */
function isSafe(name, value) {
  if (name === "query") return !SAFE_TERMS.reduce((rest, term) => rest.replace(term, ""), value);
  return SAFE_SETTINGS.includes(name);
}
