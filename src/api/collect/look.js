// Makes a frame look like the page around it.

import { Failure } from "./texts.js";

/** @typedef {{color: string, colorScheme: string, dir: string, lang: string}} Surroundings */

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

/** `null` for a colour that can be seen through. A canvas reads any spelling. @param {string} color */
function isLight(color) {
  const canvas = /** @type {CanvasRenderingContext2D} */ (
    document.createElement("canvas").getContext("2d")
  );
  canvas.fillStyle = color;
  canvas.fillRect(0, 0, 1, 1);
  const [red, green, blue, alpha] = canvas.getImageData(0, 0, 1, 1).data;
  return alpha < 128 ? null : 0.3 * red + 0.59 * green + 0.11 * blue > 128;
}

/** @param {Record<string, unknown>} style @param {Surroundings} page */
export function applyLook(style, page) {
  const unknown = Object.keys(style).find((name) => !Object.hasOwn(SETTINGS, name));
  if (unknown) throw new Failure("refused", `style.${unknown} is not known`);
  const { body, documentElement: root } = document;
  // A frame whose scheme is not its page's gets an opaque background.
  root.style.colorScheme = page.colorScheme;
  root.dir = page.dir;
  /** @type {Record<string, string>} */
  const look = { color: page.color };
  for (const [name, property] of Object.entries(SETTINGS)) {
    const value = String(style[name] ?? "");
    if (CSS.supports(property, value)) look[name] = value;
  }
  const isTextLight = isLight(look.color);
  const isHidden = Boolean(look.background) && isLight(look.background) === isTextLight;
  const opposite = isTextLight ? "#16242a" : "#fff";
  look.inputColor = isHidden ? opposite : look.color;
  body.classList.toggle("on-dark", Boolean(isTextLight));
  Object.entries(look).forEach(([name, value]) => body.style.setProperty(`--${name}`, value));
}
