// One open book: its panels, and the requests that only it needs.

import { Polled, bookPath } from "desk/api";
import { distinct, headline, statusOf } from "desk/books";
import { DayChart } from "desk/day_chart";
import { byId, html, show } from "desk/dom";
import { estimates } from "desk/estimates";
import { EventLog } from "desk/events";
import { moment } from "desk/format";
import { expiring, greeks } from "desk/greeks";
import { contributors, limits, methods } from "desk/risk_tables";
import { drawTail } from "desk/tail_chart";
import { WhatIf } from "desk/what_if";
import { badge, note } from "desk/widgets";

const POLL_SECONDS = 5; // attribution and the tail's fit run on the engine's thread

export class BookView {
  #horizon;
  #polled;
  #book; // its snapshot: undefined until the first push, and null if the monitor has none

  constructor(name, redraw) {
    Object.assign(this, { name, redraw, events: new EventLog(name) });
    this.day = new DayChart(name, redraw);
    this.whatIf = new WhatIf(name, redraw);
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
    for (const each of [...Object.values(this.#polled), this.events]) each.refresh();
    this.day.push(book);
  }

  /** `listed` says whether the table has a book of this name. */
  draw(listed, now, offline) {
    const book = this.#book;
    const title = html("h2", {}, this.name);
    const figure = book && headline(book, this.#horizon);
    byId("book-panels").hidden = !figure;
    if (!figure) {
      const reason = listed ? (book?.reason ?? "no worker has current figures for it") : "There is no book of this name.";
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
      byId(panel).classList.toggle("old", Boolean(polled?.overdue || polled?.answer.data?.status === "stale"));
      return polled?.answer ?? {};
    };
    this.day.draw(byId("day"), book);
    drawTail(byId("tail"), answer("tail"));
    show(byId("methods"), methods(book, figure));
    show(byId("limits"), limits(book));
    show(byId("contributors"), contributors(answer("contributors")));
    show(byId("book-events"), this.events.view(now, figure.horizon));
    this.whatIf.draw(answer("contributors").data?.positions ?? []);
  }
}
