// Numbers, dates and enums as text. What is unset is a dash, never zero.

const LOCALE = "en-GB";
const orDash =
  (format) =>
  (value, ...options) =>
    value == null || Number.isNaN(value) ? "–" : format(value, ...options).replace(/^-/, "−");

export const percent = orDash((value, digits = 1) => `${(100 * value).toFixed(digits)}%`);
export const signedPercent = orDash((value, digits = 1) => {
  const size = percent(Math.abs(value), digits);
  return parseFloat(size) ? (value > 0 ? "+" : "-") + size : size;
});
export const multiple = orDash((value, digits = 2) => `${value.toFixed(digits)}×`);
export const decimal = orDash((value, digits = 3) => value.toFixed(digits));
export const count = orDash((value) => value.toLocaleString(LOCALE));
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** Formats the amounts of a book of this gross value. Weights stand in for money in some. */
export function moneyOn(gross) {
  const digits = Math.min(Math.max(5 - Math.floor(Math.log10(gross || 1e5)), 0), 12);
  const options = { maximumFractionDigits: digits, signDisplay: "negative" };
  return orDash(new Intl.NumberFormat(LOCALE, options).format);
}

export const words = (name) => name.replaceAll("_", " ");
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

function formatter(options) {
  const { format } = new Intl.DateTimeFormat(LOCALE, options);
  return orDash((iso) => format(new Date(iso)));
}

// A session's date is the same in every zone. An instant is shown in the reader's.
const DAY = { day: "numeric", month: "short" };
const TIME = { hour: "2-digit", minute: "2-digit", timeZoneName: "short" };
export const day = formatter({ ...DAY, timeZone: "UTC" });
export const date = formatter({ ...DAY, year: "numeric", timeZone: "UTC" });
export const weekday = formatter({ ...DAY, weekday: "short", timeZone: "UTC" });
export const month = formatter({ month: "short", year: "numeric", timeZone: "UTC" });
/** A session that is over may be years old. */
export const target = (forecast) => (forecast.stale ? date : weekday)(forecast.target_date || null);
export const time = formatter(TIME);
export const instant = formatter({ ...DAY, year: "numeric", ...TIME });
