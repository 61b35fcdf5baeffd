// Every book on one line, and the alarms above them.

import { headline, statusOf, worstLimit } from "desk/books";
import { html } from "desk/dom";
import { coverageOf } from "desk/estimates";
import { DASH, age, clock, figureName, money, percent, signed, some } from "desk/format";
import { badge, bar, bookLink, heading, table, tone, verdict } from "desk/widgets";

const MOST_NAMED = 6;

export function overview(books, opened, offline) {
  const rows = books.map((book) => ({ book, figure: headline(book), limit: worstLimit(book) }));
  const shown = rows.find(({ figure }) => figure)?.figure;
  const columns = [
    ["Book", ({ book }) => bookLink(book.book)],
    ["Status", ({ book }) => badge(offline ? "offline" : statusOf(book))],
    ["Coverage", ({ book }) => coverageOf(book), offline ? "number" : "age"],
    ["Currency", ({ book }) => book.currency ?? DASH],
    ["Net value", ({ book }) => money(book.value), "number"],
    ["P&L today", ({ book }) => signed(book.pnl_today), "number"],
    ["VaR", ({ figure }) => [figure?.doubtful && "doubtful ", money(figure?.var)], "number"],
    ["CVaR", ({ figure }) => money(figure?.cvar), "number"],
    ["Limit use", ({ limit }) => percent(limit?.utilization), "number"],
    ["", ({ limit }) => limit && bar(limit.utilization, tone(limit.state))],
    ["Worst limit", ({ limit }) => limit?.name ?? DASH],
    ["State", ({ limit }) => verdict(limit?.state)],
    ["Traffic light", ({ figure }) => verdict(figure?.zone)],
    ["Oldest price", ({ book }) => age(book.price_age_seconds), offline ? "number" : "age"],
  ];
  const rowClass = ({ book }) => `${book.book === opened ? "open" : ""} ${book.status === "stale" ? "old" : ""}`;
  return [heading("Books", `worst first${shown ? ` · ${figureName(shown)}` : ""}`), table(columns, rows, rowClass)];
}

/** `loss` is why there is no connection, if there is none. */
export function alarms(push, loss) {
  const alarm = (words) => html("p", {}, `✕ ${words}`);
  if (loss) {
    const since = push ? ` Nothing below is current: it dates from ${clock(push.now)} UTC.` : "";
    return alarm(`DISCONNECTED: ${loss}.${since} Reconnecting…`);
  }
  if (!push) return [];
  const stale = push.books.filter((book) => statusOf(book) === "stale");
  const unadjusted = stale.some((book) => book.estimated.some(({ reason }) => reason === "unadjusted"));
  const prices = unadjusted ? "old or unadjusted prices" : "old prices";
  return [
    stale.length > 0 && alarm(`STALE FEED: ${prices} in ${some(stale.map(({ book }) => book), MOST_NAMED)}.`),
    push.missing.length > 0 && alarm(`NO FIGURES for ${some(push.missing, MOST_NAMED)}.`),
    push.problems.length > 0 && alarm(`NOT READY: ${some(push.problems, MOST_NAMED)}.`),
  ];
}
