// The chart of blocks that need repair, from the samples that this tab has taken.

import { count, duration, h, show } from "./view.js";

const SERIES = ["under_replicated", "at_risk", "missing"];
const SPANS_MS = [30e3, 60e3, 120e3, 240e3, 600e3];
const [HEIGHT, TOP, BOTTOM, LEFT, RIGHT] = [190, 10, 24, 46, 4];
/** After a longer silence, as in a hidden tab, the line breaks rather than guess. */
const GAP_MS = 5e3;

const samples = [];

export function addSample(repair) {
  const time = performance.now();
  samples.push({ time, ...Object.fromEntries(SERIES.map((series) => [series, repair[series]])) });
  while (time - samples[0].time > SPANS_MS.at(-1)) samples.shift();
}

/** The least round number at or above `peak` whose half is whole. */
function ceiling(peak) {
  const power = 10 ** Math.floor(Math.log10(Math.max(peak, 1)));
  return [2, 4, 6, 8, 10].map((step) => step * power).find((top) => top >= peak);
}

function unbrokenRuns() {
  const runs = [];
  samples.forEach((sample, at) => {
    if (at === 0 || sample.time - samples[at - 1].time > GAP_MS) runs.push([]);
    runs.at(-1).push(sample);
  });
  return runs;
}

export function drawChart(parent) {
  const width = parent.clientWidth;
  if (!samples.length || !width) return;
  const now = samples.at(-1).time;
  const span = SPANS_MS.find((span) => span >= now - samples[0].time);
  const peaks = SERIES.map((series) => Math.max(...samples.map((sample) => sample[series])));
  const top = ceiling(Math.max(...peaks));
  const x = (time) => (width - RIGHT - ((now - time) / span) * (width - LEFT - RIGHT)).toFixed(1);
  const y = (blocks) => HEIGHT - BOTTOM - (blocks / top) * (HEIGHT - TOP - BOTTOM);

  const grid = [0, top / 2, top].map((blocks) => [
    h("line", { x1: LEFT, x2: width - RIGHT, y1: y(blocks), y2: y(blocks) }),
    h("text", { x: LEFT - 8, y: y(blocks) + 4, "text-anchor": "end" }, blocks.toLocaleString("en", { notation: "compact" })),
  ]);
  const times = Object.entries({ start: span, middle: span / 2, end: 0 }).map(([anchor, ago]) =>
    h("text", { x: x(now - ago), y: HEIGHT - 5, "text-anchor": anchor }, ago ? `${duration(ago)} ago` : "now"),
  );
  const curves = SERIES.filter((_, at) => at === 0 || peaks[at] > 0).map((series) =>
    unbrokenRuns().map((run) => {
      const points = run.map((sample) => `${x(sample.time)},${y(sample[series]).toFixed(1)}`).join(" ");
      return [
        h("path", { class: `area ${series}`, d: `M${x(run[0].time)},${y(0)} ${points} V${y(0)}z` }),
        h("path", { class: `curve ${series}`, d: `M${points}` }),
      ];
    }),
  );
  const [under, atRisk, missing] = peaks.map(count);
  const label = `Peaks in the last ${duration(span)}: ${under} blocks under-replicated, ${atRisk} at risk, ${missing} missing`;
  show(parent, h("svg", { width, height: HEIGHT, role: "img", "aria-label": label }, grid, times, curves));
}
