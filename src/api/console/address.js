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
/** @type {(view: string, settings: Settings) => void} */
let show = () => {};

/** @param {typeof show} onView */
export function followAddress(onView) {
  show = onView;
  window.addEventListener("popstate", showAddress);
  showAddress();
}

/**
 * @param {string} view
 * @param {Settings} settings
 */
export function go(view, settings) {
  const given = Object.entries(settings).filter(([, value]) => value);
  const safe = new URLSearchParams(given.filter(([name, value]) => isSafe(name, value)));
  const address = `#${view}${safe.size ? "?" : ""}${safe}`;
  const id = Math.random();
  remembered.set(id, Object.fromEntries(given));
  history.pushState(id, "", address);
  showAddress();
}

function showAddress() {
  const [view, query] = location.hash.slice(1).split("?");
  const given = [...new URLSearchParams(query)].filter(([name, value]) => isSafe(name, value));
  show(view, remembered.get(history.state) ?? Object.fromEntries(given));
}

/**
 * @param {string} name
 * @param {string} value
 */
function isSafe(name, value) {
  if (name === "query") return !SAFE_TERMS.reduce((rest, term) => rest.replace(term, ""), value);
  return name === "sort" || name === "hours";
}
