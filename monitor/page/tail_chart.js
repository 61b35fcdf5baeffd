// The chance of exceeding each loss, on a logarithmic scale.

import { show } from "desk/dom";
import { compact, decimal, level } from "desk/format";
import { Plot, extent, legend, multiples, roundTicks } from "desk/plot";
import { heading, note } from "desk/widgets";

export function drawTail(panel, { data: tail, error }) {
  const [caption, area] = panel.children;
  show(
    caption,
    heading("Fitted tail", tail && `chance of a larger ${tail.horizon} loss · shape ξ ${decimal(tail.xi)}`),
    legend(["", "• scenarios"], ["model", "━ fitted"], ["warn", "╍ normal"]),
  );
  if (!tail?.observed.length) {
    show(area, note(tail ? "Nothing in this book moves." : error ? `Not available: ${error}.` : "Loading…"));
    return;
  }
  const [observed, fitted, normal] = [tail.observed, tail.fitted, tail.normal].map((curve) =>
    curve.filter(([loss]) => loss !== null).map(([loss, chance]) => [loss, Math.log10(chance)]),
  );
  const [losses, powers] = [0, 1].map((axis) => extent([...observed, ...fitted, ...normal].map((point) => point[axis])));
  const plot = new Plot(
    area,
    { range: losses, ticks: roundTicks(losses, 6), label: compact },
    { range: powers, ticks: multiples(powers, 1), label: (power) => level(10 ** power) },
  );
  const marks = [
    plot.lines("warn dashed", [normal].filter((curve) => curve.length)),
    plot.lines("model main", [fitted].filter((curve) => curve.length)),
    plot.lines("dots", observed.map((point) => [point])),
  ];
  show(area, plot.draw("The worst scenarios, with the fitted and normal tails", marks));
}
