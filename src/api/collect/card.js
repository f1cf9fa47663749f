// How each field of a card is spelt and checked. It touches no page.

/**
 * @typedef {object} Rule
 * @property {(text: string, number: string) => string} format
 * @property {(text: string, number: string) => string} fault Empty if there is none.
 * @property {(text: string, number: string) => boolean} isFull Whether nothing more can be typed.
 */

/** @param {string} text */
export const digitsOf = (text) => text.normalize("NFKC").replace(/\D/g, "");

/** @param {string} number */
const isAmex = (number) => /^3[47]/.test(number);
/** @param {string} number */
const longest = (number) => (isAmex(number) ? 15 : /^5[1-5]|^2[3-7]/.test(number) ? 16 : 19);
/** @param {string} number */
const codeLength = (number) => (isAmex(number) ? 4 : 3);

/** @param {string} digits */
function passesLuhn(digits) {
  const weighted = [...digits].reverse().map((digit, at) => Number(digit) * (1 + (at % 2)));
  return weighted.reduce((sum, value) => sum + (value > 9 ? value - 9 : value), 0) % 10 === 0;
}

/** Autofill gives `05/2031` or `2031-05`. @param {string} text */
function expiryDigits(text) {
  const yearFirst = /^\s*\d\d(\d\d)[-/](\d\d)\s*$/.exec(text);
  if (yearFirst) return yearFirst[2] + yearFirst[1];
  const digits = digitsOf(text.replace(/^\s*([2-9]|1(?=\s*\/))/, "0$1"));
  return digits.replace(/^(\d\d)20(\d\d)$/, "$1$2").slice(0, digits.slice(2, 4) === "20" ? 6 : 4);
}

/** @param {string} text */
export function expiryOf(text) {
  const digits = digitsOf(text);
  return { month: Number(digits.slice(0, 2)), year: 2000 + Number(digits.slice(2)) };
}

/** @type {Record<string, Rule>} */
export const RULES = {
  name: {
    format: (text) => text,
    fault: (text) => (text.trim() ? "" : "Enter the name on the card."),
    isFull: () => false,
  },
  number: {
    format(text) {
      const digits = digitsOf(text).slice(0, longest(digitsOf(text)));
      const groups = isAmex(digits)
        ? [digits.slice(0, 4), digits.slice(4, 10), digits.slice(10)]
        : (digits.match(/\d{1,4}/g) ?? []);
      return groups.filter(Boolean).join(" ");
    },
    fault(_, number) {
      const shortest = longest(number) < 19 ? longest(number) : number.startsWith("4") ? 13 : 12;
      if (number.length < shortest) return "Enter the whole card number.";
      return passesLuhn(number) ? "" : "Check the card number.";
    },
    isFull: (_, number) => number.length === longest(number),
  },
  expiry: {
    format: (text) => expiryDigits(text).replace(/^(\d\d)(?=\d)/, "$1 / "),
    fault(text) {
      const { month, year } = expiryOf(text);
      if (digitsOf(text).length !== 4 || month < 1 || month > 12) return "Enter it as MM / YY.";
      return new Date(year, month) > new Date() ? "" : "The card has expired.";
    },
    isFull: (text) => /^\d\d(?!20)\d\d$/.test(digitsOf(text)),
  },
  code: {
    format: (text) => digitsOf(text).slice(0, 4),
    fault: (text, number) =>
      text.length === codeLength(number) ? "" : `Enter its ${codeLength(number)} digits.`,
    isFull: (text) => text.length === 4,
  },
};
