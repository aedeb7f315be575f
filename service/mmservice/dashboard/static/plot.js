// A uPlot chart that follows its figure's width and the colour scheme, and tells what is under the pointer.

import uPlot from "./vendor/uplot/uPlot.esm.js";
import { element } from "./dom.js";
import { brief } from "./format.js";

const FONT = "12px system-ui, sans-serif";
export const WHOLE_STEPS = [1, 10, 100, 1e3, 1e4, 1e5, 1e6].flatMap((ten) => [ten, 2 * ten, 5 * ten]);

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function axis({ label, steps, values = brief, grid = true }, size) {
  return {
    label,
    size,
    font: FONT,
    labelFont: FONT,
    labelSize: 18,
    gap: 2,
    stroke: () => colour("quiet"),
    grid: { show: grid, width: 1, stroke: () => colour("line") },
    ticks: { width: 1, size: 4, stroke: () => colour("line") },
    ...(steps && { incrs: steps }),
    values: (_, ticks) => ticks.map(values),
  };
}

export class Plot {
  #chart;
  #box;
  #readout = element("div", { className: "readout quiet", hidden: true });
  #view = { x: [0, 1], y: [0, 1] };

  /** `x` and `y` describe the axes. Without a `height`, the area inside them is square. */
  constructor(figure, { x, y, height }) {
    this.#box = element("div", { className: "plot", role: "img" }, this.#readout);
    figure.append(this.#box);
    const size = (width) => ({ width, height: height ?? width - 18 });
    const line = { stroke: () => colour("accent"), width: 1.5, points: { size: 3, fill: () => colour("accent") } };
    const options = {
      ...size(300),
      padding: [12, 14, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
      scales: { x: { time: false, range: () => this.#view.x }, y: { range: () => this.#view.y } },
      axes: [axis(x, 24), axis(y, 44)],
      series: [{}, line],
      hooks: { draw: [(chart) => this.#paint(chart)], setCursor: [(chart) => this.#tell(chart)] },
    };
    this.#chart = new uPlot(options, [[], []], this.#box);
    this.#box.append(this.#readout);
    new ResizeObserver(([{ contentRect }]) => {
      if (contentRect.width) requestAnimationFrame(() => this.#chart.setSize(size(contentRect.width)));
    }).observe(this.#box);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#chart.redraw());
  }

  /**
   * x, y: the ranges. line: [xs, ys]. paint(brush): draws anything else.
   * describe(x, y): the text for the pointer. summary: the text for a screen reader.
   */
  show(view) {
    this.#view = view;
    this.#box.ariaLabel = view.summary;
    this.#chart.setData(view.line ?? [view.x, [null, null]]);
  }

  #paint(chart) {
    const { ctx, bbox } = chart;
    const across = (x) => chart.valToPos(x, "x", true);
    const down = (y) => chart.valToPos(y, "y", true);
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    this.#view.paint?.({
      ink(fill, opacity = 1) {
        ctx.fillStyle = fill;
        ctx.globalAlpha = opacity;
      },
      block(x0, x1, y0, y1) {
        const [left, top] = [Math.round(across(x0)), Math.round(down(y1))];
        const [width, height] = [Math.round(across(x1)) - left, Math.round(down(y0)) - top];
        ctx.fillRect(left, top, Math.max(width, 1), Math.max(height, 1));
      },
      mark(x, y, width, height = width) {
        const [w, h] = [width * uPlot.pxRatio, height * uPlot.pxRatio];
        ctx.fillRect(across(x) - w / 2, down(y) - h / 2, w, h);
      },
    });
    ctx.restore();
  }

  #tell(chart) {
    const { left, top } = chart.cursor;
    const text = left >= 0 && this.#view.describe?.(chart.posToVal(left, "x"), chart.posToVal(top, "y"));
    this.#readout.textContent = text || "";
    this.#readout.hidden = !text;
  }
}
