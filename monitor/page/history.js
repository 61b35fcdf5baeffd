// A book's closed days: P&L against the opening VaR, as a chart and a table.

import { Polled, bookPath } from "desk/api";
import { byId, html, show, svg } from "desk/dom";
import { DASH, compact, figureName, money, percent, share, signed, whole } from "desk/format";
import { Plot, extent, legend, roundTicks } from "desk/plot";
import { heading, note, table } from "desk/widgets";

const POLL_SECONDS = 60;
const YEAR_MS = 365 * 86_400_000;
const COLUMNS = [
  ["Day", (record) => [record.day, record.final === false && " (open)"]],
  ["P&L", (record) => signed(record.pnl), "number"],
  ["On opening positions", (record) => signed(record.opening_positions_pnl), "number"],
  ["Opening VaR", (record) => [record.doubtful && "doubtful ", money(record.opening_var)], "number"],
  ["", (record) => record.exception && html("span", { class: "bad" }, "▼ exception")],
  ["Peak limit use", peakUse, "number"],
  ["Coverage", (record) => share(record.coverage), "number"],
];

export class History extends Polled {
  #drawn; // the answer and the width that are on the page; a year of rows is too much for each push

  /** `day` is the book's own, which in a replay is not today. */
  constructor(book, day, onAnswer) {
    const from = day && { from: new Date(Date.parse(day) - YEAR_MS).toISOString().slice(0, 10) };
    super(bookPath(book, "history", from ?? {}), POLL_SECONDS, onAnswer);
    this.day = day;
  }

  draw() {
    const [caption, area, rows] = byId("history").children;
    if (this.#drawn?.answer === this.answer && this.#drawn.width === caption.clientWidth) return;
    this.#drawn = { answer: this.answer, width: caption.clientWidth };
    const { data, error } = this.answer;
    const records = data?.records ?? [];
    const last = records.at(-1);
    area.hidden = !last;
    show(rows, last && table(COLUMNS, records.toReversed()));
    if (!last) {
      const empty = "No trading day has closed for this book in the past year. Its record appears here when one does.";
      return show(caption, heading("History"), note(error ? `Not available: ${error}.` : data ? empty : "Loading…"));
    }
    const judged = records.filter(({ exception }) => exception !== null);
    const exceptions = `exceptions on ${whole(judged.filter(({ exception }) => exception).length)} of ${whole(judged.length)} days judged`;
    show(
      caption,
      heading("History", `${exceptions} · ${figureName(last)} · ${last.currency}`),
      legend(["quiet", "▇ P&L"], ["", "• on opening positions"], ["model", "━ opening VaR"], ["bad", "▼ exception"]),
      last.horizon !== "1d" && note(`The VaR is for one ${last.horizon} period, and the P&L for the whole day.`),
    );
    show(area, drawing(area, records));
  }
}

function peakUse({ limits }) {
  const known = limits.map((limit) => limit.peak_utilization).filter(Number.isFinite);
  return known.length ? percent(Math.max(...known)) : DASH;
}

function drawing(area, records) {
  const known = (field) => records.flatMap((record, at) => (record[field] === null ? [] : [[at, record[field]]]));
  const [pnl, opening] = [known("pnl"), known("opening_positions_pnl")];
  const floor = known("opening_var").map(([at, amount]) => [at, -amount]);
  const amounts = extent([0, ...[pnl, opening, floor].flat().map(([, y]) => y)]);
  const step = Math.ceil(records.length / Math.max(Math.floor(area.clientWidth / 110), 2));
  const plot = new Plot(
    area,
    { range: [-0.5, records.length - 0.5], ticks: [...records.keys()].filter((at) => at % step === 0), label: (at) => records[at].day },
    { range: amounts, ticks: roundTicks(amounts, 5), label: compact },
  );
  const half = Math.min(0.35, records.length / 50);
  const mark = ([at, y]) =>
    svg(
      "path",
      { class: "bad mark", d: `M${plot.x(at)},${plot.y(y)}l-7,-13h14z` },
      svg("title", {}, `${records[at].day}: loss ${money(-y)} beyond VaR ${money(records[at].opening_var)}`),
    );
  return plot.draw(
    "Each day's P&L against its opening VaR",
    plot.lines("columns quiet", pnl.map(([at, y]) => [[at - half, 0], [at - half, y], [at + half, y], [at + half, 0]])),
    plot.lines("model", floor.map(([at, y]) => [[at - 0.5, y], [at + 0.5, y]])),
    plot.lines("dots", opening.map((point) => [point])),
    opening.filter(([at]) => records[at].exception).map(mark),
  );
}
