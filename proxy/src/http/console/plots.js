// Line plots: rates, delay, and a person's confidence over a call.

const PLOT = { width: 400, height: 104, left: 42, right: 8, top: 8, bottom: 18 };
const SHORTEST_SPAN = 10;
/** The foot of a logarithmic scale. */
const FLOOR = 0.01;

/** Each of `series` has a `name` and `points` of [x, y], with x from 0 to 1. */
function plot(series, { label, from, to, most, dots, isLogarithmic }) {
  const highest = Math.max(1, ...series.flatMap(({ points }) => points.map(([, y]) => y)));
  const unit = 10 ** Math.floor(Math.log10(highest));
  const top = most ?? (isLogarithmic ? (highest > 100 ? 10000 : 100) : unit * [1, 2, 4, 6, 10].find((step) => step * unit >= highest));
  const height = (value) => (isLogarithmic ? Math.log(Math.max(value, FLOOR) / FLOOR) / Math.log(top / FLOOR) : value / top);
  const x = (share) => PLOT.left + share * (PLOT.width - PLOT.left - PLOT.right);
  const y = (value) => PLOT.top + (1 - Math.min(1, height(value))) * (PLOT.height - PLOT.top - PLOT.bottom);
  const text = (left, down, anchor, words) => svg("text", { class: "faint", x: left, y: down, "text-anchor": anchor }, words);
  const grid = (isLogarithmic ? [FLOOR, Math.sqrt(FLOOR * top), top] : [0, top / 2, top]).map((value) => [
    svg("line", { x1: x(0), x2: x(1), y1: y(value), y2: y(value) }),
    text(x(0) - 5, y(value) + 4, "end", Number(value.toPrecision(2))),
  ]);
  const lines = series.map(({ name, points }) =>
    svg("g", { class: name },
      svg("polyline", { points: points.map(([at, value]) => `${x(at)},${y(value)}`).join(" ") }),
      dots && points.map(([at, value, kind]) => svg("circle", { class: kind, cx: x(at), cy: y(value), r: 3.5 }))));
  const frame = { class: "plot", viewBox: `0 0 ${PLOT.width} ${PLOT.height}`, role: "img", "aria-label": label };
  return svg("svg", frame, grid, lines, text(x(0), PLOT.height - 3, "start", from), text(x(1), PLOT.height - 3, "end", to));
}

/** `samples` hold running totals, one for each second. */
function drawTraffic(samples) {
  const now = samples.at(-1)?.second;
  const span = Math.max(SHORTEST_SPAN, now - samples[1]?.second || 0);
  const over = (name, value) => ({
    name,
    points: samples.slice(1).flatMap((sample, index) => {
      const at = 1 - (now - sample.second) / span;
      const y = value((field) => sample[field] - samples[index][field], sample);
      return at >= 0 && at <= 1 && Number.isFinite(y) ? [[at, y]] : [];
    }),
  });
  const from = `${span} s ago`;
  const kinds = ["signed", "absent", "indeterminate", "invalid", "valid"];
  const handled = (grew) => kinds.reduce((sum, kind) => sum + grew(kind), 0);
  drawPlot("rates", { label: "Verdicts a second", from }, kinds.map((kind) => over(kind, (grew) => grew(kind) / grew("second"))));
  drawPlot("delay", { label: "Added delay in milliseconds", from, isLogarithmic: true }, [
    over("longest", (grew, sample) => (handled(grew) ? sample.longest_us / 1000 : NaN)),
    over("mean", (grew) => grew("delay_us") / handled(grew) / 1000),
  ]);
}

function drawPlot(id, options, series) {
  const latest = ({ name, points }) => html("span", { class: name }, `${name} ${Number((points.at(-1)?.[1] ?? 0).toPrecision(3))}`);
  fill(byId(id), [
    plot(series, { ...options, to: "now" }),
    html("p", { class: "legend" }, series.map(latest).reverse()),
  ]);
}

/** `lines` are those of one end that say something of its person. */
function confidencePlot(lines) {
  const seconds = lines.map((line) => (Date.parse(line.time) - Date.parse(lines[0].time)) / 1000 || 0);
  const span = Math.max(1, Math.ceil(seconds.at(-1)));
  const points = lines.map(({ human }, index) => [seconds[index] / span, Math.max(0, human.confidence ?? 0), human.resolution]);
  return plot([{ name: "confidence", points }], {
    label: "RVP confidence over the call", from: "start", to: `${span} s`, most: 1, dots: true,
  });
}
