// A badge for each source, in the header.

import { html } from "desk/dom";

const TONES = { up: "good", connecting: "warn", down: "bad", ended: "quiet" };

export const sourceBadges = (sources) =>
  sources.map(({ name, state, problem, unknown, notes }) => {
    const lacking = Object.entries(unknown).map(([symbol, why]) => `${symbol}: ${why}`);
    const title = [problem, ...lacking, ...notes].filter(Boolean).join("\n");
    const tone = state === "up" && lacking.length ? "warn" : TONES[state];
    const words = `${name} ${state}${lacking.length ? `, lacks ${lacking.length}` : ""}`;
    return html("span", { class: `badge ${tone}`, title }, words);
  });
