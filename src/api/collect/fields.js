// How each field is spelt and checked, and which fields each type of token has.

/**
 * @typedef {object} Edit What is known of the text that is being spelt.
 * @property {boolean} isAtEnd Whether the caret is. An edit before the end may be half done.
 * @property {boolean} isDeleting
 *
 * @typedef {object} Field
 * @property {Record<string, string>} attributes
 * @property {(text: string, edit: Edit) => string} format It never drops a digit.
 * @property {(text: string, number: string) => string} fault The name of a text, or empty.
 * @property {(text: string) => boolean} isFull Whether no more typing could make it right.
 *
 * @typedef {object} Type
 * @property {string[]} fields
 * @property {(values: Record<string, string>) => unknown} data
 */

const YEARS_AHEAD_MAX = 20;
const ANY_LENGTH = [12, 13, 14, 15, 16, 17, 18, 19];
/** The first and last prefix of a range, and its lengths. @type {[number, number, number[]][]} */
const CARD_PREFIXES = JSON.parse(document.documentElement.dataset.cardPrefixes ?? "");

/** Each script's digits are ten characters in a row, from zero. @param {string} digit */
function valueOf(digit) {
  const code = Number(digit.codePointAt(0));
  let before = 0;
  while (/\p{Nd}/u.test(String.fromCodePoint(code - before - 1))) before += 1;
  return String(before % 10);
}

/** @param {string} text */
const inAscii = (text) => text.normalize("NFKC").replace(/\p{Nd}/gu, valueOf);
/** @param {string} text */
const digitsOf = (text) => inAscii(text).replace(/\D/g, "");
/** Its letters and digits. @param {string} text */
const bare = (text) =>
  inAscii(text)
    .toUpperCase()
    .replace(/[^0-9A-Z]/g, "");

/** @param {string} text @param {number[]} sizes The last one repeats. */
function grouped(text, sizes, gap = " ") {
  const groups = [];
  for (let at = 0; at < text.length; at += groups[groups.length - 1].length) {
    groups.push(text.slice(at, at + sizes[Math.min(groups.length, sizes.length - 1)]));
  }
  return groups.join(gap);
}

/** @param {string} number */
const isAmex = (number) => /^3[47]/.test(number);
/** @param {string} number */
export const groupedNumber = (number) => grouped(number, isAmex(number) ? [4, 6, 9] : [4]);

/** @param {string} number */
function lengthsOf(number) {
  const lengths = CARD_PREFIXES.flatMap(([first, last, lengths]) => {
    const prefix = Number(number.slice(0, String(first).length));
    return first <= prefix && prefix <= last ? lengths : [];
  });
  return lengths.length ? lengths : ANY_LENGTH;
}

/** @param {string} digits @param {(digit: number, at: number) => number} weigh */
const sumsToTens = (digits, weigh) =>
  [...digits].reduce((sum, digit, at) => sum + weigh(Number(digit), at), 0) % 10 === 0;
/** @param {string} digits */
const passesLuhn = (digits) =>
  sumsToTens(digits, (digit, at) =>
    (digits.length - at) % 2 ? digit : digit * 2 - (digit > 4 ? 9 : 0),
  );
/** @param {string} digits */
const passesAba = (digits) => sumsToTens(digits, (digit, at) => digit * [3, 7, 1][at % 3]);
/** @param {string} iban */
const passesMod97 = (iban) =>
  BigInt([...(iban.slice(4) + iban.slice(0, 4))].map((it) => parseInt(it, 36)).join("")) % 97n ===
  1n;

/** The month and the year stay apart, so that an edit of one never moves a digit of the other. @type {Field["format"]} */
function formatExpiry(text, { isAtEnd, isDeleting }) {
  let [month, ...rest] = inAscii(text).trimStart().split(/\D+/);
  // Autofill gives `2031-05`.
  if (isAtEnd && month.length === 4 && rest.length) [month, ...rest] = [rest[0], month];
  if (!rest.length && !(isDeleting && month.length < 4)) {
    const size = /^(0|1[0-2])/.test(month) || !isAtEnd ? 2 : 1;
    if (month.length > size) [month, ...rest] = [month.slice(0, size), month.slice(size)];
  }
  const year = rest.join("");
  if (!isAtEnd || isDeleting) return year ? `${month} / ${year}` : month;
  if (month.length === 1 && (rest.length || month > "1")) month = `0${month}`;
  return rest.length && (month || year) ? `${month} / ${year.replace(/^20(\d\d)$/, "$1")}` : month;
}

/** @param {string} text */
function expiryOf(text) {
  const [, month, year] = /^(0?[1-9]|1[0-2]) \/ (\d\d|\d{4})$/.exec(text) ?? [];
  return { month: Number(month), year: Number(year?.padStart(4, "20")) };
}

/** @param {string} autocomplete */
const numeric = (autocomplete) => ({ autocomplete, inputmode: "numeric", dir: "ltr" });

/** @type {Record<string, Field>} */
export const FIELDS = {
  name: {
    attributes: { name: "ccname", autocomplete: "cc-name", maxlength: "100" },
    format: (text) => text,
    fault: (text) => (text.trim() ? "" : "nameMissing"),
    isFull: () => false,
  },
  number: {
    attributes: { name: "cardnumber", ...numeric("cc-number") },
    format: (text) => groupedNumber(digitsOf(text)),
    fault(text) {
      const number = digitsOf(text);
      const lengths = lengthsOf(number);
      if (lengths.includes(number.length)) return passesLuhn(number) ? "" : "numberWrong";
      const usual = lengths.includes(16) ? 16 : Math.max(...lengths);
      return number.length < usual ? "numberShort" : "numberLong";
    },
    isFull: (text) => digitsOf(text).length >= Math.max(...lengthsOf(digitsOf(text))),
  },
  expiry: {
    attributes: { name: "cc-exp", ...numeric("cc-exp") },
    format: formatExpiry,
    fault(text) {
      const [{ month, year }, now] = [expiryOf(text), new Date()];
      if (!month) return "expiryWrong";
      if (new Date(year, month) <= now) return "expiryPast";
      return year > now.getFullYear() + YEARS_AHEAD_MAX ? "expiryFar" : "";
    },
    isFull: (text) => /^\d\d \/ ((?!20)\d\d|\d{4})/.test(text),
  },
  code: {
    attributes: { name: "cvc", ...numeric("cc-csc") },
    format: digitsOf,
    fault(text, number) {
      if (isAmex(number)) return text.length === 4 ? "" : "codeOfFour";
      return text.length === 3 ? "" : "codeOfThree";
    },
    isFull: (text) => text.length >= 4,
  },
  routing: {
    attributes: numeric("off"),
    format: digitsOf,
    fault: (text) => (text.length === 9 && passesAba(text) ? "" : "routingWrong"),
    isFull: (text) => text.length >= 9,
  },
  account: {
    attributes: numeric("off"),
    // It has no check digit to show that a letter was dropped.
    format: bare,
    fault: (text) => (/^\d{3,17}$/.test(text) ? "" : "accountWrong"),
    isFull: (text) => text.length >= 17,
  },
  iban: {
    attributes: { autocomplete: "off", autocapitalize: "characters", dir: "ltr" },
    format: (text) => grouped(bare(text).replace(/^IBAN(?=[A-Z]{2}\d)/, ""), [4]),
    fault: (text) =>
      /^[A-Z]{2}\d\d\w{11,30}$/.test(bare(text)) && passesMod97(bare(text)) ? "" : "ibanWrong",
    isFull: (text) => bare(text).length >= 34,
  },
  ssn: {
    attributes: numeric("off"),
    format: (text) => grouped(bare(text), [3, 2, 99], "-"),
    fault: (text) => (/^\d{9}$/.test(bare(text)) ? "" : "ssnWrong"),
    isFull: (text) => digitsOf(text).length >= 9,
  },
};

/** @type {Record<string, Type>} */
export const TYPES = {
  card: {
    fields: ["number", "expiry", "code"],
    data: ({ name, number, expiry, code }) => ({
      number: digitsOf(number),
      expiration_month: expiryOf(expiry).month,
      expiration_year: expiryOf(expiry).year,
      cvc: code,
      cardholder_name: name?.trim(),
    }),
  },
  bank: {
    fields: ["routing", "account"],
    data: ({ routing, account }) => ({ routing_number: routing, account_number: account }),
  },
  iban: { fields: ["iban"], data: ({ iban }) => bare(iban) },
  social_security_number: { fields: ["ssn"], data: ({ ssn }) => ssn },
};

/** What formatting keeps of a text, by which the caret finds its place again. */
export const kept = bare;
