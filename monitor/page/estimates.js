// How much of a book or a check rests on estimates, and which positions do.

import { html } from "desk/dom";
import { share, some, whole } from "desk/format";

const MOST_NAMED = 8; // symbols for each reason
const REASONS = {
  unknown_terms: "Looks like an option and has no terms, so left out",
  no_price: "Never priced, so left out or guessed",
  fill_price: "No tick yet, so marked at the last fill",
  unadjusted: "Waiting for you to correct a dividend",
  old_price: "Old price, so marked at the last tick",
  suspected_split: "A jump that looks like an undeclared split",
  history_gap: "Sessions missing from the history",
  not_open: "Not traded since the market opened",
  young: "Too few bars, so risk is a cautious estimate",
  proxied: "Too few bars, so returns are borrowed",
  short_history: "Short history, so older scenarios are estimated",
  bad_quote: "Its last price gives no sound implied volatility, so the one before stands",
  inferred_terms: "Taken for a currency pair from its name",
  volatility: "No volatility symbol, so volatility risk is a cautious estimate",
};

const isPartial = (coverage) => Number.isFinite(coverage) && coverage < 1;
export const isEstimated = ({ coverage, estimated }) => estimated > 0 || isPartial(coverage);

/** The coverage in a row of the table, with the number of its estimated positions. */
export function coverageOf({ coverage, estimated = 0 }) {
  if (!isEstimated({ coverage, estimated })) return share(coverage);
  return html("span", { class: "warn" }, `▲ ${share(coverage)}`, estimated > 0 && ` · ${whole(estimated)} estimated`);
}

/** For a book or a decision: a line for each reason, or nothing if no figure rests on an estimate. */
export function estimates(title, { coverage, estimated = [], proxied = {} }) {
  const proxies = new Map(Object.entries(proxied));
  const listed = new Set(estimated.map(({ symbol }) => symbol));
  // An underlying or an exchange rate can borrow returns without being a position.
  const others = [...proxies.keys()].filter((symbol) => !listed.has(symbol));
  const all = [...estimated, ...others.map((symbol) => ({ symbol, reason: "proxied" }))];
  if (!all.length && !isPartial(coverage)) return undefined;
  const name = ({ symbol }) => (proxies.has(symbol) ? `${symbol} (proxy ${proxies.get(symbol)})` : symbol);
  const lines = Object.entries(REASONS).map(([reason, words]) => {
    const names = all.filter((each) => each.reason === reason).map(name);
    return names.length > 0 && html("li", {}, html("span", { class: "quiet" }, `${words}: `), some(names, MOST_NAMED));
  });
  const lead = `▲ ${title} ${Number.isFinite(coverage) ? share(coverage) : "unknown"}.`;
  return html(
    "div",
    { class: "estimates" },
    html("span", { class: "warn" }, lead, all.length > 0 && " These rest on estimates:"),
    html("ul", {}, lines),
  );
}
