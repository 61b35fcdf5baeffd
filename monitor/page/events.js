// Recent events: those fetched, joined with those pushed since.

import { ask } from "desk/api";
import { html } from "desk/dom";
import { figureName, moment, money, quantity } from "desk/format";
import { badge, bookLink, heading, note, table } from "desk/widgets";

const FETCHED = 1000;
const SHOWN = 40;

const { compare } = new Intl.Collator("en", { numeric: true });
const breach = (e) => `loss ${money(e.loss)} beyond VaR ${money(e.var)} (${figureName(e)})`;
const delivery = ({ delivered }) => (delivered ? `, with ${quantity(delivered)} of its underlying delivered` : "");
const jump = (e) => `${e.symbol} went from ${quantity(e.before)} to ${quantity(e.after)}`;

function correction({ symbol, date, old_close: before, new_close: price }) {
  const was = Number.isFinite(before) ? `was ${quantity(before)}` : "was missing";
  return `the close of ${symbol} on ${date} ${Number.isFinite(price) ? `is now ${quantity(price)}` : "is removed"}; it ${was}`;
}

const KINDS = {
  breach: ["▼ breach", breach],
  intraday_breach: ["▽ intraday breach", breach],
  limit: ["limit", (e) => [badge(e.state), ` ${e.limit} at ${money(e.value)} of ${money(e.max)}, was ${e.previous}`]],
  trading: ["trading", (e) => [badge(e.state), ` by ${e.by}, was ${e.previous.replace("_", " ")}${e.reason ? `: ${e.reason}` : ""}`]],
  expiry: ["expiry", (e) => `${quantity(e.quantity)} ${e.symbol} settled at ${quantity(e.price)}${delivery(e)}`],
  expiry_ahead: ["expiry ahead", (e) => `${quantity(e.quantity)} ${e.symbol} expires on ${e.expiry.slice(0, 16).replace("T", " at ")} UTC`],
  fill_rejected: ["fill rejected", (e) => `${e.fill}: ${e.reason}`],
  cancellation_waiting: ["cancellation waiting", (e) => `${e.fill} cancels ${e.cancels}, which has not arrived and will be void if it does`],
  split: ["split", (e) => `${e.symbol}: each share became ${quantity(e.amount)}`],
  dividend: ["dividend", (e) => `${e.symbol}: ${quantity(e.amount)} a share`],
  suspected_split: ["suspected split", jump],
  history_mismatch: ["history mismatch", (e) => `${jump(e)} between its history and its first live price`],
  bad_history: ["bad history", (e) => e.message],
  history_gap: ["gap in history", (e) => e.message],
  correction: ["close corrected", correction],
  correction_rejected: ["correction rejected", (e) => `${e.symbol} has no close on ${e.date} to correct`],
};

const inWords = (event) => [html("span", { class: "quiet" }, KINDS[event.type]?.[0] ?? event.type), " ", KINDS[event.type]?.[1](event)];

/** The events of one book, or with no name, of all. */
export class EventLog {
  #events = [];
  #loaded = false;
  #error;

  constructor(book) {
    this.book = book;
  }

  /** Called at each connection, because the stream does not repeat what was missed. */
  forget() {
    this.#loaded = false;
  }

  async refresh() {
    if (this.#loaded) return;
    this.#loaded = true;
    const query = new URLSearchParams({ limit: FETCHED, ...(this.book && { book: this.book }) });
    const { data, error } = await ask(`events?${query}`);
    this.#error = error;
    if (data) this.add(data.events);
    else this.forget();
  }

  add(events) {
    const joined = [...this.#events, ...events.filter((event) => !this.book || event.book === this.book)];
    const newestFirst = [...new Map(joined.map((event) => [event.id, event])).values()].sort((a, b) =>
      compare(b.cursor, a.cursor),
    );
    // Kept by horizon, so that the breaches of a short one cannot crowd out the rest.
    const counts = new Map();
    this.#events = newestFirst.filter(({ horizon }) => counts.set(horizon, (counts.get(horizon) ?? 0) + 1).get(horizon) <= SHOWN);
  }

  view(now, horizon) {
    const shown = this.#events.filter((event) => !event.horizon || event.horizon === horizon).slice(0, SHOWN);
    const columns = [
      ["UTC", (event) => moment(event.timestamp, now)],
      ...(this.book ? [] : [["Book", (event) => event.book && bookLink(event.book)]]),
      ["Event", inWords, "words"],
    ];
    return [
      heading("Recent events", `newest first${horizon ? ` · breaches at ${horizon}` : ""}`),
      this.#error && note(`Past events are not available: ${this.#error}.`),
      shown.length ? table(columns, shown) : !this.#error && note("None yet."),
    ];
  }
}
