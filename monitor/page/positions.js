// A book's positions, the largest exposures first, with a search for the rest.

import { Polled, bookPath } from "desk/api";
import { byId, show } from "desk/dom";
import { clock, money, quantity, whole } from "desk/format";
import { heading, note, table } from "desk/widgets";

const POLL_SECONDS = 5;
const MOST_SHOWN = 50;

export class Positions extends Polled {
  #sorted = new WeakMap(); // by answer, since thousands are drawn from twice a second

  constructor(book, onAnswer) {
    super(bookPath(book, "positions"), POLL_SECONDS, onAnswer);
    Object.assign(byId("position-filter"), { value: "", oninput: onAnswer });
  }

  get held() {
    const { data } = this.answer;
    if (!data) return [];
    // One that has no price may be the largest.
    const size = ({ exposure }) => Math.abs(exposure ?? Number.MAX_VALUE);
    if (!this.#sorted.has(data)) this.#sorted.set(data, data.positions.toSorted((a, b) => size(b) - size(a)));
    return this.#sorted.get(data);
  }

  draw() {
    const { data, error } = this.answer;
    const wanted = byId("position-filter").value.trim().toLowerCase();
    const rows = this.held.filter(({ symbol }) => symbol.toLowerCase().includes(wanted)).slice(0, MOST_SHOWN);
    const estimated = new Set(data?.estimated?.map(({ symbol }) => symbol));
    const count = rows.length < this.held.length ? `${rows.length} of ${whole(this.held.length)}` : whole(rows.length);
    const columns = [
      ["Symbol", ({ symbol }) => [symbol, estimated.has(symbol) && " ▲ estimated"]],
      ["Quantity", (row) => quantity(row.quantity), "number"],
      ["Value", (row) => money(row.value), "number"],
      ["Exposure", (row) => money(row.exposure), "number"],
      ...(rows.some(({ vega }) => vega) ? [["Vega", (row) => money(row.vega), "number"]] : []),
    ];
    const none = error ? `Not available: ${error}.` : !data ? "Loading…" : wanted ? "No symbol holds that." : "This book holds nothing.";
    byId("positions").classList.toggle("old", this.old);
    show(byId("positions-heading"), heading("Positions", data && `${count} · largest first · at ${clock(data.as_of)}`));
    show(byId("position-rows"), rows.length ? table(columns, rows) : note(none));
  }
}
