// The banners above the page: what is not current, and which books may not trade freely.

import { statusOf } from "desk/books";
import { html } from "desk/dom";
import { clock, some, whole } from "desk/format";
import { badge, bookLink } from "desk/widgets";

const MOST_NAMED = 6;
const MOST_RESTRICTIONS = 3;

/** `loss` is why there is no connection, if there is none. */
export function alarms(push, loss) {
  const alarm = (words) => html("p", {}, `✕ ${words}`);
  if (loss) {
    const since = push ? ` Nothing below is current: it dates from ${clock(push.now)} UTC.` : "";
    return alarm(`DISCONNECTED: ${loss}.${since} Reconnecting…`);
  }
  if (!push) return [];
  const { rows, missing } = push.table;
  const stale = rows.filter((row) => statusOf(row) === "stale");
  const unadjusted = stale.some((row) => row.unadjusted);
  const sourced = push.sources.some(({ state, differences }) => state !== "up" || differences.length > 0);
  const prices = sourced ? "missing prices or fills" : unadjusted ? "old or unadjusted prices" : "old prices";
  const down = push.sources.filter(({ state }) => state === "down");
  const differing = push.sources.filter(({ differences }) => differences.length > 0);
  const symbols = ({ differences }) => some(differences.map(({ symbol }) => symbol), MOST_NAMED);
  return [
    down.slice(0, MOST_NAMED).map(({ name, problem }) => alarm(`SOURCE DOWN: ${name}: ${problem}.`)),
    differing.map((source) => alarm(`POSITIONS DIFFER from ${source.name} in ${symbols(source)}.`)),
    stale.length > 0 && alarm(`STALE FEED: ${prices} in ${some(stale.map(({ book }) => book), MOST_NAMED)}.`),
    missing.length > 0 && alarm(`NO FIGURES for ${some(missing, MOST_NAMED)}.`),
    push.problems.length > 0 && alarm(`NOT READY: ${some(push.problems, MOST_NAMED)}.`),
  ];
}

/** A line for each book at which a restriction starts, the halted and the largest first. */
export function restrictions(tree) {
  const halted = ({ row }) => row.trading === "halted";
  const starts = [...tree.nodes.values()]
    .filter(({ row, parent }) => row.trading && row.trading !== "active" && row.trading !== parent?.row.trading)
    .sort((a, b) => halted(b) - halted(a) || b.descendants - a.descendants);
  const others = starts.slice(MOST_RESTRICTIONS).map(({ row }) => row.book);
  return [
    starts.slice(0, MOST_RESTRICTIONS).map(({ row, descendants }) =>
      html(
        "p",
        { class: row.trading },
        badge(row.trading),
        " ",
        bookLink(row.book),
        descendants > 0 && ` and ${whole(descendants)} under it`,
        row.trading_reason && `: ${row.trading_reason}`,
      ),
    ),
    others.length > 0 && html("p", {}, `Also restricted: ${some(others, MOST_NAMED)}.`),
  ];
}
