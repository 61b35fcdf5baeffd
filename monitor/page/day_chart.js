// The day's P&L against the VaR band: the stored points, then those pushed since.

import { Polled, bookPath } from "desk/api";
import { headline } from "desk/books";
import { show, svg } from "desk/dom";
import { clock, compact, figureName, money } from "desk/format";
import { Plot, extent, legend, multiples, roundTicks } from "desk/plot";
import { heading, note } from "desk/widgets";

const POLL_SECONDS = 5;
const OUTAGE_MS = 120_000;
const MOST_LIVE_POINTS = 600;
const TIME_STEPS = [5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400].map((seconds) => seconds * 1000);

export class DayChart {
  #live = [];
  #day;
  #stored;

  constructor(book, onAnswer) {
    this.poll = () => new Polled(bookPath(book, "chart"), POLL_SECONDS, onAnswer);
  }

  push(book) {
    if (!this.#stored || book.day !== this.#day) [this.#day, this.#live, this.#stored] = [book.day, [], this.poll()];
    this.#stored.refresh();
    if (!book.as_of) return;
    const figure = headline(book, this.#stored.answer.data?.horizon);
    const point = { time: book.as_of, pnl: book.pnl_today, var: figure.var, frozen_var: figure.frozen_var };
    this.#live = [...this.#live.slice(-MOST_LIVE_POINTS), { ...point, status: book.status }];
  }

  draw(panel, book, whose = "") {
    const { data: chart, error } = this.#stored?.answer ?? {};
    const [caption, area] = panel.children;
    const figure = headline(book, chart?.horizon);
    const timed = (points) => points.map((point) => ({ ...point, at: Date.parse(point.time) }));
    const stored = timed(chart?.points ?? []);
    const points = [...stored, ...timed(this.#live).filter(({ at }) => at >= (stored.at(-1)?.at ?? -Infinity))];
    show(
      caption,
      heading(`${whose}P&L today against VaR`, `${figureName(figure)} · ${book.currency} · UTC`),
      legend(["", "━ P&L"], ["model", "▇ VaR frozen at the period's start"], ["warn", "╍ live VaR"], ["bad", "▼ breach"]),
      figure.horizon !== "1d" && note(`The band is for one ${figure.horizon} period, and the P&L for the whole day.`),
      error && note(`The day so far is not available: ${error}.`),
    );
    show(area, points.length ? drawing(area, points, chart?.breaches ?? []) : note("No prices yet."));
  }
}

function drawing(area, points, breaches) {
  const range = [points[0].at, Math.max(points.at(-1).at, points[0].at + 30_000)];
  const span = range[1] - range[0];
  const most = Math.min(Math.max(Math.floor(area.clientWidth / 90), 2), 7); // labels
  const step = TIME_STEPS.find((each) => span / each <= most) ?? Math.ceil(span / most / 3_600_000) * 3_600_000;
  const pnl = runs(points, (point) => point.pnl);
  const [frozen, live] = ["frozen_var", "var"].map((field) => runs(points, (p) => (p[field] === null ? null : -p[field])));
  const marks = breaches.map((breach) => ({ breach, ...place(breach, points) }));
  const amounts = extent([0, ...[pnl, frozen, live].flat(2).map(([, y]) => y), ...marks.map(({ y }) => y)]);
  const plot = new Plot(
    area,
    { range, ticks: multiples(range, step), label: (at) => clock(at).slice(0, step < 60_000 ? 8 : 5) },
    { range: amounts, ticks: roundTicks(amounts, 6), label: compact },
  );
  return plot.draw(
    "Today's P&L against the VaR band",
    plot.lines("band", frozen.map((run) => [[run[0][0], 0], ...run, [run.at(-1)[0], 0]])),
    plot.lines("model", frozen),
    plot.lines("warn dashed", live),
    plot.lines("main", pnl),
    marks.map(({ breach, x, y }) =>
      svg(
        "path",
        { class: "bad mark", d: `M${plot.x(x)},${plot.y(y)}l-7,-13h14z` },
        svg("title", {}, `${clock(breach.timestamp)}: loss ${money(breach.loss)} beyond VaR ${money(breach.var)}`),
      ),
    ),
  );
}

/** A day's running loss is on the P&L's own scale; any other breach sits on the nearest point. */
function place(breach, points) {
  const x = Math.min(Math.max(Date.parse(breach.timestamp), points[0].at), points.at(-1).at);
  const running = breach.horizon === "1d" && breach.type === "intraday_breach";
  return { x, y: running ? -breach.loss : (points.find(({ at }) => at >= x).pnl ?? 0) };
}

/** Unbroken stretches of `[time, value]`. No line crosses a missing figure, a stale spell or an outage. */
function runs(points, valueOf) {
  // A fast replay spaces all its points widely, so an outage is judged against the usual gap.
  const gaps = points.map((point, index) => point.at - (points[index - 1] ?? point).at);
  const outage = Math.max(OUTAGE_MS, 40 * Float64Array.from(gaps).sort()[gaps.length >> 1]);
  const found = [[]];
  for (const [index, point] of points.entries()) {
    const value = valueOf(point);
    if (gaps[index] > outage) found.push([]);
    if (value !== null) found.at(-1).push([point.at, value]);
    if (value === null || point.status === "stale") found.push([]);
  }
  return found.filter((run) => run.length);
}
