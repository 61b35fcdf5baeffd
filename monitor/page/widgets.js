// The pieces that panels share. Each state has a word and a shape as well as a colour.

import { html } from "desk/dom";
import { DASH } from "desk/format";

const STATES = {
  ok: ["good", "● ok"],
  warning: ["warn", "▲ warning"],
  violated: ["bad", "■ VIOLATED"],
  unknown: ["quiet", "? unknown"],
  current: ["good", "● current"],
  warming: ["warn", "◔ warming"],
  stale: ["bad", "✕ STALE"],
  closed: ["quiet", "○ market closed"],
  missing: ["bad", "✕ NO FIGURES"],
  offline: ["bad", "✕ NOT CURRENT"],
  green: ["good", "● green"],
  amber: ["warn", "▲ amber"],
  red: ["bad", "■ red"],
  active: ["quiet", "active"],
  reduce_only: ["warn", "▼ REDUCE ONLY"],
  halted: ["bad", "■ HALTED"],
  allow: ["good", "✓ ALLOW"],
  deny: ["bad", "✕ DENY"],
};

export const tone = (state) => STATES[state]?.[0] ?? "quiet";
export const badge = (state) => html("span", { class: `badge ${tone(state)}` }, STATES[state]?.[1] ?? DASH);
/** A badge that is worked out from figures, and so goes out of date with them. */
export const verdict = (state) => html("span", { class: "verdict" }, badge(state));
/** Old prices leave a trading state current. Only a lost connection does not. */
export const tradingState = (state) => html("span", { class: "trading-state" }, badge(state));
export const heading = (title, detail) => html("h2", {}, title, " ", html("small", {}, detail));
export const note = (...words) => html("p", { class: "note" }, words);
export const bookLink = (name) => html("a", { href: `#${new URLSearchParams({ book: name })}` }, name);

export function bar(share, colour) {
  const width = Math.min(Math.abs(share ?? 0), 1) * 100;
  return html("span", { class: `bar ${colour}` }, html("span", { style: `width: ${width.toFixed(1)}%` }));
}

/** A column is its title, the function from a row to its cell, and optionally a class. */
export function table(columns, rows, rowClass = () => "") {
  const titles = columns.map(([title, , kind = ""]) => html("th", { class: kind && `${kind}-title` }, title));
  const cells = (row) => columns.map(([, cell, kind = ""]) => html("td", { class: kind }, cell(row)));
  const body = rows.map((row) => html("tr", { class: rowClass(row) }, cells(row)));
  return html("table", {}, html("thead", {}, html("tr", {}, titles)), html("tbody", {}, body));
}
