// One open book: its panels, and the requests that only it needs.

import { Polled, bookPath } from "desk/api";
import { distinct, headline, statusOf } from "desk/books";
import { DayChart } from "desk/day_chart";
import { byId, html, show } from "desk/dom";
import { estimates } from "desk/estimates";
import { EventLog } from "desk/events";
import { moment } from "desk/format";
import { expiring, greeks } from "desk/greeks";
import { History } from "desk/history";
import { Positions } from "desk/positions";
import { contributors, limits, methods } from "desk/risk_tables";
import { Stress } from "desk/stress";
import { drawTail } from "desk/tail_chart";
import { TradingControls } from "desk/trading";
import { WhatIf } from "desk/what_if";
import { badge, note } from "desk/widgets";

const POLL_SECONDS = 5; // attribution and the tail's fit run on the engine's thread

export class BookView {
  #horizon;
  #polled;
  #history;
  #book; // its snapshot: undefined until the first push, and null if the monitor has none

  constructor(name, redraw) {
    Object.assign(this, { name, redraw, events: new EventLog(name) });
    this.day = new DayChart(name, redraw);
    this.whatIf = new WhatIf(name, redraw);
    this.positions = new Positions(name, redraw);
    this.stress = new Stress(name, redraw);
    this.trading = new TradingControls(name, redraw);
    byId("book-heading").onclick = ({ target }) => {
      if (!target.dataset.horizon) return;
      [this.#horizon, this.#polled] = [target.dataset.horizon, undefined];
      redraw();
    };
  }

  push(book) {
    this.#book = book;
    if (!book?.risk.length) return;
    const { horizon, confidence } = headline(book, this.#horizon);
    const poll = (route, query) => new Polled(bookPath(this.name, route, query), POLL_SECONDS, this.redraw);
    this.#polled ??= { tail: poll("tail", { horizon }), contributors: poll("attribution", { horizon, confidence }) };
    if (!this.#history || this.#history.day !== book.day) this.#history = new History(this.name, book.day, this.redraw);
    for (const each of [...Object.values(this.#polled), this.events, this.positions, this.stress, this.#history]) each.refresh();
    this.day.push(book);
  }

  /** `node` is its place in the tree, if the table has a book of this name. */
  draw(node, now, offline) {
    const book = this.#book;
    const title = html("h2", {}, this.name);
    const figure = book && headline(book, this.#horizon);
    this.trading.draw(node, book);
    byId("book-panels").hidden = !figure;
    if (!figure) {
      const reason = node ? (book?.reason ?? "no worker has current figures for it") : "There is no book of this name.";
      show(byId("book-heading"), title, book === undefined ? note("Waiting for its figures…") : [badge("missing"), note(reason)]);
      return;
    }
    const button = (horizon) =>
      html("button", { "data-horizon": horizon, "aria-pressed": horizon === figure.horizon }, horizon);
    const remarks = [`prices to ${moment(book.as_of, now)} UTC`, book.reason];
    show(
      byId("book-heading"),
      title,
      badge(offline ? "offline" : statusOf(book)),
      html("span", { class: "quiet" }, remarks.filter(Boolean).join(" · ")),
      html("nav", {}, html("span", { class: "quiet" }, "Horizon"), distinct(book.risk, "horizon").map(button)),
      greeks(book),
      expiring(book),
      estimates("Coverage", book),
    );
    byId("book-panels").classList.toggle("old", book.status === "stale");
    const answer = (panel) => {
      const polled = this.#polled?.[panel];
      byId(panel).classList.toggle("old", Boolean(polled?.old));
      return polled?.answer ?? {};
    };
    this.day.draw(byId("day"), book);
    drawTail(byId("tail"), answer("tail"));
    show(byId("methods"), methods(book, figure));
    show(byId("limits"), limits(book));
    show(byId("contributors"), contributors(answer("contributors")));
    show(byId("book-events"), this.events.view(now, figure.horizon));
    this.positions.draw();
    this.stress.draw(byId("stress"));
    this.#history.draw();
    this.whatIf.draw(this.positions.held, book.trading);
  }
}
