// What a book would gain or lose in each configured stress test.

import { Polled, bookPath } from "desk/api";
import { show } from "desk/dom";
import { clock, signed } from "desk/format";
import { bar, heading, note, table } from "desk/widgets";

const POLL_SECONDS = 15; // each test revalues the whole book, on the engine's thread

export class Stress extends Polled {
  constructor(book, onAnswer) {
    super(bookPath(book, "stress", { worst: 1 }), POLL_SECONDS, onAnswer);
  }

  draw(panel, title = "Stress tests") {
    const { data, error } = this.answer;
    panel.classList.toggle("old", this.old);
    if (!data) return show(panel, heading(title), note(error ? `Not available: ${error}.` : "Loading…"));
    const rows = [...data.tests, ...(data.worst ?? []).map(({ loss }) => ({ name: `worst past ${data.horizon}`, loss }))];
    const largest = Math.max(...rows.map(({ loss }) => Math.abs(loss ?? 0)));
    const columns = [
      ["Test", (row) => [row.name, row.loss === null && note(row.message)], "words"],
      ["P&L", ({ loss }) => signed(loss === null ? null : -loss), "number"],
      ["", ({ loss }) => bar(loss / largest || 0, loss > 0 ? "bad" : "good")],
    ];
    show(
      panel,
      heading(title, `at ${clock(data.as_of)}`),
      rows.length > 0 && table(columns, rows.toSorted((a, b) => (b.loss ?? 0) - (a.loss ?? 0))),
      data.tests.length === 0 && note("No stress test is configured."),
    );
  }
}
