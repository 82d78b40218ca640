const CHART = { width: 370, height: 165, left: 42, right: 10, top: 8, bottom: 32 };

function roundStep(span, count) {
  const power = 10 ** Math.floor(Math.log10(span / count));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= span / count);
}

function ticks(low, high, count, smallestStep = 0) {
  const step = Math.max(roundStep(high - low, count), smallestStep);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, at) => +((first + at) * step).toPrecision(10));
}

const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);
const compact = (value) => value.toLocaleString("en-US", { notation: "compact" });

function axes(title, xLow, xHigh, yHigh, { xStep = 0, yStep = 0, yFormat = compact, xTicks } = {}) {
  const { width, height, left, right, top, bottom } = CHART;
  const x = scale(xLow, xHigh, left, width - right);
  const y = scale(0, yHigh, height - bottom, top);
  const plot = svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title },
    ticks(0, yHigh, 4, yStep).map((value) => [
      svg("line", { class: "grid", x1: left, x2: width - right, y1: y(value), y2: y(value) }),
      svg("text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, yFormat(value)),
    ]),
    (xTicks ?? ticks(xLow, xHigh, 6, xStep).map((value) => [value, value])).map(([value, label]) =>
      svg("text", { x: x(value), y: height - bottom + 14, "text-anchor": "middle" }, String(label)),
    ),
    svg("text", { x: (left + width - right) / 2, y: height - 3, "text-anchor": "middle" }, title),
  );
  return { plot, x, y };
}

// Rows are [lower edge, all, highlighted]. Bars of whole numbers are centred on them.
function histogram(title, rows, step, { range, centred = false, xTicks } = {}) {
  const edges = rows.map(([edge]) => +edge);
  const [low, high] = range ?? [Math.min(...edges), Math.max(...edges) + step];
  const shift = centred ? step / 2 : 0;
  const tallest = Math.max(1, ...rows.map(([, all]) => all));
  const { plot, x, y } = axes(title, low - shift, high - shift, tallest, { xStep: 2 * shift, yStep: 1, xTicks });
  const width = x(step) - x(0);
  for (const [edge, all, confident] of rows) {
    const bar = (kind, count) =>
      svg("rect", { class: kind, x: x(edge - shift) + 0.06 * width, width: 0.88 * width, y: y(count), height: y(0) - y(count) });
    plot.append(svg("g", {}, svg("title", {}, whole(all)), bar("all", all), bar("confident", confident)));
  }
  return plot;
}

// Merges fine bins into about forty, on an axis that is symmetric about zero.
function errorHistogram(title, rows, fineStep) {
  const reach = Math.max(5, ...rows.map(([edge]) => Math.abs(+edge + fineStep / 2)));
  const step = Math.max(fineStep, roundStep(2 * reach, 45));
  const merged = new Map();
  for (const [edge, all, confident] of rows) {
    const bin = Math.floor(edge / step) * step;
    const [, allSoFar, confidentSoFar] = merged.get(bin) ?? [bin, 0, 0];
    merged.set(bin, [bin, allSoFar + all, confidentSoFar + confident]);
  }
  const limit = Math.ceil(reach / step) * step;
  return histogram(title, [...merged.values()], step, { range: [-limit, limit] });
}

// Rows are [match, mass, targets, decoys]. Each point is (D + 1) / T for the peptides of that mass or more.
function fdrChart(rows, rate) {
  const curves = ["exact", "tolerant"].map((match) => {
    let [targets, decoys] = [0, 0];
    const heaviestFirst = rows.filter((row) => row[0] === match).reverse();
    const points = heaviestFirst.map(([, mass, t, d]) => [mass, ((decoys += d) + 1) / (targets += t)]);
    return { match, points };
  });
  const rates = curves.map(({ points }) => Math.min(...points.map(([, fdr]) => fdr))).filter(Number.isFinite);
  const ceiling = Math.min(1, Math.max(5 * rate, ...rates.map((lowest) => 3 * lowest)));
  const masses = rows.map(([, mass]) => mass);
  const [low, high] = [Math.min(...masses) - 25, Math.max(...masses) + 25];
  const { plot, x, y } = axes("mass threshold (Da)", low, high, ceiling, { yFormat: percent });
  const clip = svg("clipPath", { id: "under-ceiling" }, svg("rect", { y: y(ceiling), width: CHART.width, height: CHART.height }));
  const lines = curves.map(({ match, points }) =>
    svg("polyline", {
      class: `curve ${match}`,
      "clip-path": "url(#under-ceiling)",
      points: points.map(([mass, fdr]) => `${x(mass)},${y(Math.min(fdr, 2))}`).join(" "),
    }),
  );
  plot.append(clip, svg("line", { class: "limit", x1: x(low), x2: x(high), y1: y(rate), y2: y(rate) }), ...lines);
  return plot;
}
