// The top book's day and stress tests, under the tree while no book is open.

import { DayChart } from "desk/day_chart";
import { byId, show } from "desk/dom";
import { Stress } from "desk/stress";
import { heading, note } from "desk/widgets";

export class FirmView {
  #book;

  constructor(name, redraw) {
    Object.assign(this, { name, day: new DayChart(name, redraw), stress: new Stress(name, redraw) });
  }

  push(book) {
    this.#book = book?.book === this.name && book.risk.length ? book : undefined;
    if (!this.#book) return;
    this.day.push(book);
    this.stress.refresh();
  }

  draw() {
    const panel = byId("firm-day");
    panel.classList.toggle("old", this.#book?.status === "stale");
    this.stress.draw(byId("firm-stress"), `${this.name}: stress tests`);
    if (this.#book) return this.day.draw(panel, this.#book, `${this.name}: `);
    show(panel.children[0], heading(`${this.name}: P&L today against VaR`));
    show(panel.children[1], note("Waiting for its figures…"));
  }
}
