// The what-if form: a pre-trade check that reserves nothing.

import { ask, bookPath } from "desk/api";
import { byId, html, show } from "desk/dom";
import { estimates } from "desk/estimates";
import { clock, limitFigure, quantity } from "desk/format";
import { note, table, verdict } from "desk/widgets";

const CURRENT_MS = 30_000;

function limitsTable(limits) {
  const figure = (title, field) => [title, (limit) => limitFigure(limit, limit[field]), "number"];
  const passes = (limit) => html("span", { class: `verdict ${limit.passes ? "good" : "bad"}` }, limit.passes ? "✓ passes" : "✕ fails");
  const columns = [
    ["", passes],
    ["Limit", (limit) => `${limit.book} ${limit.name}`, "words"],
    figure("Before", "before"),
    figure("After", "after"),
    ...(limits.some((limit) => limit.after_reserved !== limit.after) ? [figure("With reserved", "after_reserved")] : []),
    figure("Max", "max"),
  ];
  return table(columns, limits.toSorted((a, b) => a.passes - b.passes));
}

export class WhatIf {
  #check;
  #trading;

  constructor(book, onAnswer) {
    const form = byId("what-if").querySelector("form");
    form.onsubmit = async (event) => {
      event.preventDefault();
      const trade = { symbol: form.elements.symbol.value.trim(), quantity: form.elements.quantity.valueAsNumber };
      if (form.elements.price.value) trade.price = form.elements.price.valueAsNumber;
      const check = (this.#check = { trade, asked: Date.now(), trading: this.#trading });
      onAnswer();
      Object.assign(check, await ask(bookPath(book, "check"), { trades: [trade] }));
      onAnswer();
    };
  }

  draw(positions, trading) {
    this.#trading = trading;
    show(byId("held"), positions.slice(0, 200).map(({ symbol }) => html("option", { value: symbol })));
    const { trade, asked, data, error } = this.#check ?? {};
    const old = Date.now() - asked > CURRENT_MS || (data !== undefined && this.#check.trading !== trading);
    byId("decision").classList.toggle("old", old);
    if (!data) {
      show(byId("decision"), trade && note(error ? `Not checked: ${error}.` : "Checking…"));
      return;
    }
    const price = "price" in trade ? ` at ${quantity(trade.price)}` : "";
    const words = `${trade.quantity < 0 ? "Sell" : "Buy"} ${quantity(Math.abs(trade.quantity))} ${trade.symbol}${price}`;
    show(
      byId("decision"),
      html("p", {}, verdict(data.decision), ` ${words}: ${data.message}.`),
      data.limits.length > 0 && limitsTable(data.limits),
      estimates("Coverage after the trade", data),
      note(
        data.max_quantity !== null && `The largest quantity that passes is ${quantity(data.max_quantity)}. `,
        `Checked at ${clock(asked)} UTC${old ? "; check again before acting" : ""}.`,
      ),
    );
  }
}
