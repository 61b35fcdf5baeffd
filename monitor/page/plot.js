// Axes and lines in SVG, drawn at the size of their container.

import { html, svg } from "desk/dom";

/** The multiples of `step` within a range. */
export function multiples([low, high], step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

export function roundTicks(range, count) {
  const rough = (range[1] - range[0]) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  return multiples(range, power * [1, 2, 5, 10].find((each) => each * power >= rough * 0.999));
}

/** A range that holds the finite values, with a margin. */
export function extent(values) {
  const known = values.filter(Number.isFinite);
  const low = known.reduce((a, b) => Math.min(a, b), known[0] ?? 0);
  const high = known.reduce((a, b) => Math.max(a, b), low);
  const margin = (high - low) * 0.06 || 1;
  return [low - margin, high + margin];
}

export const legend = (...entries) =>
  html("div", { class: "legend" }, entries.map(([colour, words]) => html("span", { class: colour }, words)));

/** An axis is `{ range, ticks, label }`. */
export class Plot {
  constructor(container, across, up) {
    const em = parseFloat(getComputedStyle(container).fontSize);
    const { clientWidth: width, clientHeight: height } = container;
    const box = { left: 3.8 * em, right: width - 2 * em, top: 0.6 * em, bottom: height - 1.5 * em };
    const scale = ([low, high], from, to) => (value) => +(from + ((value - low) / (high - low)) * (to - from)).toFixed(1);
    this.x = scale(across.range, box.left, box.right);
    this.y = scale(up.range, box.bottom, box.top);
    this.size = { width, height };
    this.axes = [
      across.ticks.map((tick) => [
        svg("path", { class: "grid", d: `M${this.x(tick)},${box.top}V${box.bottom}` }),
        svg("text", { x: this.x(tick), y: height - 0.3 * em, "text-anchor": "middle" }, across.label(tick)),
      ]),
      up.ticks.map((tick) => [
        svg("path", { class: "grid", d: `M${box.left},${this.y(tick)}H${box.right}` }),
        svg("text", { x: box.left - 0.4 * em, y: this.y(tick) + 0.3 * em, "text-anchor": "end" }, up.label(tick)),
      ]),
    ];
  }

  /** A line through each run of `[x, y]`. A run of one is a dot. */
  lines(kind, runs) {
    const d = runs.map((run) => `M${run.map(([x, y]) => `${this.x(x)},${this.y(y)}`).join("L")}h0`).join("");
    return svg("path", { class: kind, d });
  }

  draw(description, ...marks) {
    return svg("svg", { ...this.size, role: "img", "aria-label": description }, svg("g", {}, this.axes), marks);
  }
}
