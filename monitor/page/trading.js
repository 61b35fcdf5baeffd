// Halting, restricting and resuming a book. A change takes a choice, a reason and a confirmation.

import { ask, bookPath } from "desk/api";
import { byId, html, show } from "desk/dom";
import { clock, some, whole } from "desk/format";
import { ancestors } from "desk/tree";
import { bookLink, tradingState } from "desk/widgets";

const MOST_NAMED = 8;
const CHANGES = {
  halted: { verb: "Halt", words: "halted", effect: "Every order will be denied, closing ones too. Fills are still booked." },
  reduce_only: { verb: "Restrict", words: "reduce-only", effect: "Only orders that close positions, in whole or part, will be allowed." },
  active: { verb: "Resume", words: "active", effect: "Orders will be checked against the limits again." },
};

export class TradingControls {
  #chosen; // the state that waits for its confirmation
  #request;

  constructor(book, redraw) {
    this.book = book;
    const form = byId("trading-form");
    const choose = (state) => {
      const button = byId("trading-choices").querySelector(`[value="${this.#chosen}"]`);
      this.#chosen = state;
      form.reset();
      redraw();
      (state ? form.elements.reason : button)?.focus();
    };
    byId("trading-choices").onclick = ({ target }) => void (target.value && choose(target.value));
    form.elements.cancel.onclick = () => choose(undefined);
    form.onkeydown = ({ key }) => void (key === "Escape" && choose(undefined));
    form.onsubmit = async (event) => {
      event.preventDefault();
      const body = { state: this.#chosen, reason: form.elements.reason.value.trim() };
      const request = (this.#request = { asked: Date.now() });
      choose(undefined);
      Object.assign(request, await ask(bookPath(book, "trading"), body, "PUT"));
      redraw();
    };
  }

  /** It needs no figures, since a book that has none may be the one to halt. */
  draw(node, snapshot) {
    const { trading, trading_reason: reason } = snapshot ?? node?.row ?? {};
    const form = byId("trading-form");
    const change = CHANGES[this.#chosen];
    const imposing = ancestors(node).findLast(({ row }) => row.trading === node.parent.row.trading);
    const imposed = imposing?.row.trading;
    byId("trading").hidden = !node;
    show(
      byId("trading-state"),
      html("strong", {}, "Trading "),
      trading ? tradingState(trading) : "not known",
      reason && ` ${reason}`,
      imposed && imposed !== "active" &&
        html("p", { class: "note" }, "It stays at least ", CHANGES[imposed].words, " until ", bookLink(imposing.row.book), " is resumed."),
    );
    for (const button of byId("trading-choices").children) button.ariaPressed = button.value === this.#chosen;
    form.hidden = !change;
    if (change) {
      const scope = `${this.book}${node?.descendants ? ` and ${whole(node.descendants)} under it` : ""}`;
      show(byId("trading-effect"), change.effect);
      show(form.elements.confirm, `${change.verb} ${scope}`);
      form.elements.confirm.className = this.#chosen;
    }
    show(byId("trading-answer"), this.#request && outcome(this.#request));
  }
}

function outcome({ asked, data, error, status }) {
  const line = (tone, ...words) => html("p", { class: tone }, words);
  if (status < 500) return line("bad", `✕ Refused: ${error}.`);
  if (error) return line("bad", `✕ Not confirmed: ${error}. It may still have taken effect; see the state above, or try again.`);
  if (!data) return line("quiet", "Waiting for the monitor…");
  const kept = Object.entries(data.restricted).map(([book, state]) => `${book} (${CHANGES[state].words})`);
  return [
    line("", `✓ At ${clock(asked)} UTC, ${data.book} was made ${CHANGES[data.state].words}.`),
    data.trading !== data.state && line("warn", `▲ A parent still keeps it ${CHANGES[data.trading].words}.`),
    kept.length > 0 && line("warn", `▲ These keep a restriction of their own: ${some(kept, MOST_NAMED)}.`),
  ];
}
