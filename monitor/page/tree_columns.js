// The tree's columns: what each shows, and what it sorts by.

import { LIMIT_CONCERN, STATUS_CONCERN, TRADING_CONCERN, statusOf } from "desk/books";
import { html } from "desk/dom";
import { coverageOf, isEstimated } from "desk/estimates";
import { DASH, age, money, percent, signed, whole } from "desk/format";
import { badge, bar, bookLink, tone, tradingState, verdict } from "desk/widgets";

const ZONES = { green: 0, amber: 1, red: 2 };

/**
 * `first` is the direction of the first click, which puts the worst on top. A window narrower than
 * a column's `needs` leaves it out.
 */
export const COLUMNS = [
  { key: "book", title: "Book", value: (row) => row.book, first: 1, cell: (_, line, offline) => name(line, offline) },
  { key: "trading", title: "Trading", needs: "tablet", value: (row) => TRADING_CONCERN[row.trading], cell: (row) => tradingState(row.trading) },
  {
    key: "status", title: "Status", needs: "tablet", value: (row) => STATUS_CONCERN[statusOf(row)],
    cell: (row, _, offline) => badge(offline ? "offline" : statusOf(row)),
  },
  { key: "pnl", title: "P&L today", kind: "number", value: (row) => row.pnl_today, first: 1, cell: (row) => signed(row.pnl_today) },
  {
    key: "var", title: "VaR", kind: "number", value: (row) => row.figure?.var,
    cell: ({ figure }) => [figure?.doubtful && "doubtful ", money(figure?.var)],
  },
  { key: "cvar", title: "CVaR", kind: "number", needs: "laptop", value: (row) => row.figure?.cvar, cell: (row) => money(row.figure?.cvar) },
  {
    key: "use", title: "Limit use", kind: "number", value: (row) => row.limit?.utilization,
    cell: ({ limit }) => [percent(limit?.utilization), limit && bar(limit.utilization, tone(limit.state))],
  },
  {
    key: "limit", title: "Worst limit", needs: "tablet", value: (row) => LIMIT_CONCERN[row.limit?.state],
    cell: ({ limit }) => (limit ? [verdict(limit.state), ` ${limit.name}`] : DASH),
  },
  { key: "light", title: "Traffic light", needs: "laptop", value: (row) => ZONES[row.figure?.zone ?? row.backtest?.zone], cell: light },
  { key: "coverage", title: "Coverage", kind: "age", needs: "tablet", value: (row) => row.coverage, first: 1, cell: coverageOf },
  { key: "value", title: "Net value", kind: "number", needs: "laptop", value: (row) => row.value, cell: (row) => money(row.value) },
  { key: "age", title: "Oldest price", kind: "age", needs: "laptop", value: (row) => row.price_age_seconds, cell: (row) => age(row.price_age_seconds) },
];

function name({ node, depth, open, currency }, offline) {
  const { row, children, descendants, worst } = node;
  const fold = children.length
    ? html("button", { class: "fold", "aria-expanded": open, "aria-label": `Books under ${row.book}` }, open ? "▾" : "▸")
    : html("span", { class: "fold" });
  // A folded parent must not hide trouble.
  const hidden = !open && worst !== node ? troubles(worst.row) : [];
  return html(
    "div",
    { class: "name", style: `padding-left: ${Math.min(depth, 8) * 0.9}rem` },
    fold,
    html(
      "div",
      {},
      bookLink(row.book),
      currency && html("small", {}, currency),
      !open && descendants > 0 && html("small", {}, `${whole(descendants)} under it`, hidden.length > 0 && [", worst ", hidden[0]]),
      html("div", { class: "flags" }, offline && badge("offline"), troubles(row), isEstimated(row) && coverageOf(row)),
    ),
  );
}

/** A badge for each state that is not the usual one. A phone has these in place of their columns. */
function troubles(row) {
  const [status, limit] = [statusOf(row), row.limit?.state];
  return [
    status !== "current" && badge(status),
    LIMIT_CONCERN[limit] > 0 && verdict(limit),
    TRADING_CONCERN[row.trading] > 0 && tradingState(row.trading),
  ].filter(Boolean);
}

function light({ figure, backtest }) {
  if (!backtest) return verdict(figure?.zone);
  const title = `Today's positions on the history: ${whole(backtest.breaches)} breaches in ${whole(backtest.observations)}`;
  return [figure?.zone && [verdict(figure.zone), " live "], html("span", { class: "backtest", title }, verdict(backtest.zone), " backtest")];
}
