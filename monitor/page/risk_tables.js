// A book's methods side by side, its limits, and the positions that carry its risk.

import { distinct, headline } from "desk/books";
import { html } from "desk/dom";
import { clock, decimal, figureName, level, limitFigure, money, percent, quantity, whole } from "desk/format";
import { bar, heading, note, table, tone, verdict } from "desk/widgets";

const MOST_CONTRIBUTORS = 8;
const OF_ORDERS = new Set(["order_value", "price_band"]); // these have no figure between checks

export function methods(book, shown) {
  const figures = book.risk.filter(({ horizon }) => horizon === shown.horizon);
  const furthest = Math.max(...distinct(figures, "confidence"));
  const rows = figures.filter(({ confidence }) => confidence === shown.confidence);
  const far = (row) => figures.find((each) => each.method === row.method && each.confidence === furthest);
  const varOf = (figure) => [figure.doubtful && "doubtful ", money(figure.var)];
  const columns = [
    ["Method", (row) => row.method],
    ["VaR", varOf, "number"],
    ["CVaR", (row) => money(row.cvar), "number"],
    ...(furthest > shown.confidence ? [[`VaR ${level(furthest)}`, (row) => varOf(far(row)), "number"]] : []),
    ["Breaches", (row) => `${whole(row.breaches)} of ${whole(row.observations)}`, "number"],
    ["Kupiec p", (row) => decimal(row.kupiec_p), "number"],
    ["Traffic light", (row) => verdict(row.zone)],
    ["CVaR test", (row) => verdict(row.cvar_zone)],
  ];
  const light = (horizon, index) => {
    const { zone } = headline(book, horizon);
    return [index > 0 && " · ", `${horizon} `, zone ? verdict(zone) : "not yet judged"];
  };
  return [
    heading("Methods", `${shown.horizon} ${level(shown.confidence)} · tests cover the last 250 periods`),
    table(columns, rows),
    note(`Traffic light of ${shown.method}: `, distinct(book.risk, "horizon").map(light)),
    book.backtest && backtest(book.backtest),
  ];
}

function backtest(test) {
  const days = `${whole(test.breaches)} breaches in ${whole(test.observations)} periods, ${test.first_day} to ${test.last_day}`;
  return note(html("span", { class: "backtest" }, verdict(test.zone), " backtest"), ` of today's positions on the history, not live: ${days} (${figureName(test)}).`);
}

export function limits(book) {
  const columns = [
    ["Limit", (limit) => limit.name],
    ["Now", (limit) => limitFigure(limit, limit.value), "number"],
    ["Max", (limit) => limitFigure(limit, limit.max), "number"],
    ["Use", (limit) => percent(limit.utilization), "number"],
    ["", (limit) => !OF_ORDERS.has(limit.measure) && bar(limit.utilization, tone(limit.state))],
    ["State", (limit) => (OF_ORDERS.has(limit.measure) ? html("span", { class: "badge quiet" }, "on each order") : verdict(limit.state))],
  ];
  return [heading("Limits"), book.limits.length ? table(columns, book.limits) : note("This book has none.")];
}

export function contributors({ data, error }) {
  const title = "Largest contributors";
  if (!data) return [heading(title), note(error ? `Not available: ${error}.` : "Loading…")];
  const rows = data.positions
    .toSorted((a, b) => Math.abs(b.component_var) - Math.abs(a.component_var))
    .slice(0, MOST_CONTRIBUTORS);
  const columns = [
    ["Symbol", (row) => row.symbol],
    ["Exposure", (row) => money(row.exposure), "number"],
    ["Part of VaR", (row) => money(row.component_var), "number"],
    ["Share", (row) => percent(row.component_var / data.var), "number"],
    ["", (row) => bar(row.component_var / rows[0].component_var || 0, row.component_var < 0 ? "quiet" : "model")],
  ];
  const { hedge } = data;
  const trade = hedge && `${hedge.quantity < 0 ? "sell" : "buy"} ${quantity(Math.abs(hedge.quantity))} ${hedge.symbol}`;
  return [
    heading(title, `${rows.length} of ${data.positions.length} · ${figureName(data)} · at ${clock(data.as_of)}`),
    table(columns, rows),
    hedge && note(`Best single hedge: ${trade}, for a VaR of ${money(hedge.var_after)}.`),
  ];
}
