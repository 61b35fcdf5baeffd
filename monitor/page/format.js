// Figures as text. One that is not available is a dash.

export const DASH = "–";

const formatter = (options) => {
  const { format } = new Intl.NumberFormat("en-US", { signDisplay: "negative", ...options });
  return (value) => (Number.isFinite(value) ? format(value).replace("-", "−") : DASH);
};
const small = formatter({ maximumSignificantDigits: 3 });
const band = formatter({ style: "percent", maximumFractionDigits: 2 });

export const whole = formatter({ maximumFractionDigits: 0 });
export const decimal = formatter({ minimumFractionDigits: 2, maximumFractionDigits: 2 });
export const quantity = formatter({ maximumFractionDigits: 8 });
export const compact = formatter({ notation: "compact", maximumSignificantDigits: 4 });
export const percent = formatter({ style: "percent" });
export const level = formatter({ style: "percent", maximumFractionDigits: 4 });
/** Rounded down, so that nearly all does not read as all. */
export const share = (value) => (Number.isFinite(value) ? level(Math.floor(value * 1000 + 1e-6) / 1000) : DASH);
export const money = (value) => (Math.abs(value) < 100 ? small(value) : whole(value));
export const signed = (value) => (value > 0 ? "+" : "") + money(value);
/** A figure of a limit, which is money unless the limit is a price band. */
export const limitFigure = ({ measure }, value) => (measure === "price_band" ? band(value) : money(value));
export const clock = (instant) => (instant ? new Date(instant).toISOString().slice(11, 19) : DASH);
export const figureName = (figure) => `${figure.horizon} ${level(figure.confidence)} ${figure.method}`;

export const some = (names, most) =>
  names.slice(0, most).join(", ") + (names.length > most ? ` and ${whole(names.length - most)} more` : "");

/** The time of day, with the date unless it is that of `now`. */
export const moment = (instant, now) =>
  instant && instant.slice(0, 10) !== now.slice(0, 10) ? `${instant.slice(0, 10)} ${clock(instant)}` : clock(instant);

export function age(seconds) {
  if (!Number.isFinite(seconds)) return DASH;
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([each]) => seconds >= 2 * each) ?? [1, "s"];
  return `${whole(seconds / size)} ${unit}`;
}
