// A book's sensitivities, and the positions that are about to expire.

import { html } from "desk/dom";
import { money, some } from "desk/format";

const MOST_NAMED = 8;

/** Nothing for a book that has only a delta. */
export function greeks({ greeks: all, currency }) {
  if (!all || !(all.gamma || all.vega || all.theta)) return undefined;
  const units = { delta: "of net exposure", gamma: "of delta per 1% rise", vega: "per volatility point", theta: "a day" };
  const parts = Object.entries(units).map(([name, unit], index) => [
    html("span", { class: "quiet" }, `${index ? " · " : ""}${name} `),
    `${money(all[name])} ${currency}`,
    html("span", { class: "quiet" }, ` ${unit}`),
  ]);
  return html("div", { class: "line greeks" }, parts);
}

export function expiring({ expiring: soon = [] }) {
  if (!soon.length) return undefined;
  const names = soon.map(({ symbol, expiry }) => `${symbol} (${expiry.slice(0, 16).replace("T", " ")} UTC)`);
  return html("div", { class: "line expiring" }, html("span", { class: "warn" }, "▲ Expiring: "), some(names, MOST_NAMED));
}
