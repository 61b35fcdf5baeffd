// A line for each book, a page of them at a time, and the alarms above them.

import { statusOf } from "desk/books";
import { byId, html, show } from "desk/dom";
import { coverageOf } from "desk/estimates";
import { DASH, age, clock, figureName, money, percent, signed, some, whole } from "desk/format";
import { badge, bar, bookLink, heading, note, table, tone, verdict } from "desk/widgets";

const MOST_NAMED = 6;
const PAGE = 100; // rows; drawing thousands at each push would freeze the tab

export class Overview {
  #page = 0;

  constructor(redraw) {
    const turnTo = (page) => {
      this.#page = page;
      byId("rows").scrollTop = 0;
      redraw();
    };
    byId("filter").oninput = () => turnTo(0);
    byId("previous").onclick = () => turnTo(this.#page - 1);
    byId("next").onclick = () => turnTo(this.#page + 1);
  }

  draw(rows, opened, offline) {
    const wanted = byId("filter").value.trim().toLowerCase();
    const found = rows.filter(({ book }) => book.toLowerCase().includes(wanted));
    const last = Math.max(Math.ceil(found.length / PAGE) - 1, 0);
    this.#page = Math.min(this.#page, last);
    const first = this.#page * PAGE;
    const drawn = found.slice(first, first + PAGE);
    const shown = rows.find(({ figure }) => figure)?.figure;
    const paged = rows.length > PAGE || wanted !== "";
    byId("overview").classList.toggle("paged", paged);
    byId("finder").hidden = !paged;
    byId("previous").disabled = this.#page === 0;
    byId("next").disabled = this.#page === last;
    show(byId("range"), drawn.length > 0 && `${whole(first + 1)}–${whole(first + drawn.length)} of ${whole(found.length)}`);
    show(byId("overview-heading"), heading("Books", `worst first${shown ? ` · ${figureName(shown)}` : ""}`));
    show(byId("rows"), wanted && !drawn.length ? note("No book's name holds that.") : rowsTable(drawn, opened, offline));
  }
}

function rowsTable(rows, opened, offline) {
  const columns = [
    ["Book", (row) => bookLink(row.book)],
    ["Status", (row) => badge(offline ? "offline" : statusOf(row))],
    ["Coverage", coverageOf, offline ? "number" : "age"],
    ["Currency", (row) => row.currency ?? DASH],
    ["Net value", (row) => money(row.value), "number"],
    ["P&L today", (row) => signed(row.pnl_today), "number"],
    ["VaR", ({ figure }) => [figure?.doubtful && "doubtful ", money(figure?.var)], "number"],
    ["CVaR", ({ figure }) => money(figure?.cvar), "number"],
    ["Limit use", ({ limit }) => percent(limit?.utilization), "number"],
    ["", ({ limit }) => limit && bar(limit.utilization, tone(limit.state))],
    ["Worst limit", ({ limit }) => limit?.name ?? DASH],
    ["State", ({ limit }) => verdict(limit?.state)],
    ["Traffic light", ({ figure }) => verdict(figure?.zone)],
    ["Oldest price", (row) => age(row.price_age_seconds), offline ? "number" : "age"],
  ];
  const rowClass = (row) => `${row.book === opened ? "open" : ""} ${row.status === "stale" ? "old" : ""}`;
  return table(columns, rows, rowClass);
}

/** `loss` is why there is no connection, if there is none. */
export function alarms(push, loss) {
  const alarm = (words) => html("p", {}, `✕ ${words}`);
  if (loss) {
    const since = push ? ` Nothing below is current: it dates from ${clock(push.now)} UTC.` : "";
    return alarm(`DISCONNECTED: ${loss}.${since} Reconnecting…`);
  }
  if (!push) return [];
  const { rows, missing } = push.table;
  const stale = rows.filter((row) => statusOf(row) === "stale");
  const unadjusted = stale.some((row) => row.unadjusted);
  const sourced = push.sources.some(({ state, differences }) => state !== "up" || differences.length > 0);
  const prices = sourced ? "missing prices or fills" : unadjusted ? "old or unadjusted prices" : "old prices";
  const down = push.sources.filter(({ state }) => state === "down");
  const differing = push.sources.filter(({ differences }) => differences.length > 0);
  const symbols = ({ differences }) => some(differences.map(({ symbol }) => symbol), MOST_NAMED);
  return [
    down.slice(0, MOST_NAMED).map(({ name, problem }) => alarm(`SOURCE DOWN: ${name}: ${problem}.`)),
    differing.map((source) => alarm(`POSITIONS DIFFER from ${source.name} in ${symbols(source)}.`)),
    stale.length > 0 && alarm(`STALE FEED: ${prices} in ${some(stale.map(({ book }) => book), MOST_NAMED)}.`),
    missing.length > 0 && alarm(`NO FIGURES for ${some(missing, MOST_NAMED)}.`),
    push.problems.length > 0 && alarm(`NOT READY: ${some(push.problems, MOST_NAMED)}.`),
  ];
}
