// A uPlot chart over sessions, with a legend that reads out the session under the pointer or keys.

import { el, fill } from "./dom.js";

const FONT = "11px system-ui, sans-serif";
const ROUND_STEPS = [...Array(18).keys()].flatMap((i) => [1, 2, 5].map((n) => +`${n}e${i - 3}`));
const KEY_STEPS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -21, PageDown: 21 };

/** A canvas cannot read a CSS variable. */
function resolved(name) {
  const probe = document.body.appendChild(el("i", { style: { color: `var(--${name})` } }));
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}

const SHAPES = {
  line: (color) => ({ stroke: color, width: 1.75 }),
  area: (color) => ({ fill: color, width: 0 }),
  bars: (color) => ({ fill: color, width: 0, paths: uPlot.paths.bars({ size: [0.7, 22, 1] }) }),
  dots: (color, size = 4) => ({
    paths: () => null,
    points: { show: true, size, width: 0, fill: color },
  }),
  /** Two in a row bound a band: the upper, and then the lower. */
  edge: () => ({ stroke: "transparent", width: 0 }),
};

/**
 * `draw` takes:
 *   series: [{shape, color, values, size, label, text(i)}], back to front; with no label, no legend
 *   title(i), tick(i): a session's name in the legend and on the axis
 *   value(y): a label of the y axis;  range(min, max): its ends
 */
export function chart(description, signal) {
  const legend = el("div.legend");
  const frame = el("div.plot");
  const element = el("div.chart", { tabIndex: 0, role: "group", ariaLabel: description });
  fill(element, legend, frame);
  let plot, shown, shape;

  const last = () => shown.series[0].values.length - 1;
  const reading = () => Math.min(plot?.cursor.idx ?? last(), last());
  const size = () => ({ width: frame.clientWidth, height: frame.clientHeight });

  function readOut() {
    const i = reading();
    const entries = shown.series
      .filter((each) => each.label)
      .map(({ shape, color, label, text, values }) => {
        const key = el(`i.key.${shape}`, { style: { background: `var(--${color})` } });
        return el(
          "span",
          key,
          label,
          values[i] != null && el("b", text ? text(i) : shown.value(values[i], 1)),
        );
      });
    fill(legend, el("b.when", shown.title(i)), entries.reverse());
  }

  function options() {
    const axis = { font: FONT, stroke: () => resolved("muted"), ticks: { show: false } };
    const edge = shown.series.findIndex((each) => each.shape === "edge");
    const paint = (each) => () => resolved(each.color);
    return {
      ...size(),
      padding: [8, 14, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
      hooks: { setCursor: [readOut] },
      scales: {
        x: { time: false, range: () => [-0.6, last() + 0.6] },
        y: { range: (_, min, max) => shown.range?.(min, max) ?? [0, 1.06 * max] },
      },
      axes: [
        {
          ...axis,
          size: 26,
          space: shown.tickSpace ?? 84,
          grid: { show: false },
          incrs: [1, 2, 5, 10, 21, 42, 63, 126, 252, 504, 1260, 2520],
          values: (_, splits) => splits.map((i) => shown.tick(Math.abs(i))),
        },
        {
          ...axis,
          size: shown.inMoney ? 76 : 46,
          space: 36,
          grid: { stroke: () => resolved("grid"), width: 1 },
          incrs: ROUND_STEPS,
          values: (_, splits, __, ___, step) => splits.map((y) => shown.value(y, +(step < 0.01))),
        },
      ],
      series: [
        {},
        ...shown.series.map((each) => ({
          points: { show: false },
          ...SHAPES[each.shape](paint(each), each.size),
        })),
      ],
      bands: edge < 0 ? [] : [{ series: [edge + 1, edge + 2], fill: paint(shown.series[edge]) }],
    };
  }

  function draw(next) {
    shown = next;
    const data = [next.series[0].values.map((_, i) => i), ...next.series.map((s) => s.values)];
    const nextShape = next.series.map((each) => [each.shape, each.color, each.size]).join();
    if (nextShape === shape) {
      plot.setData(data);
    } else {
      plot?.destroy();
      plot = new uPlot(options(), data, frame);
      shape = nextShape;
    }
    readOut();
  }

  element.addEventListener("keydown", (event) => {
    const wanted = { Home: 0, End: last() }[event.key] ?? reading() + KEY_STEPS[event.key];
    if (Number.isNaN(wanted) || event.altKey) return;
    event.preventDefault();
    legend.ariaLive = "polite";
    plot.setCursor({ left: plot.valToPos(Math.min(Math.max(wanted, 0), last()), "x"), top: 1 });
  });
  element.addEventListener("blur", () => {
    legend.ariaLive = null;
    plot.setCursor({ left: -10, top: -10 });
  });
  const resizing = new ResizeObserver(() => frame.clientWidth && plot?.setSize(size()));
  resizing.observe(frame);
  addEventListener("themechange", () => plot?.redraw(), { signal });
  signal.addEventListener("abort", () => {
    resizing.disconnect();
    plot?.destroy();
  });
  return { element, draw };
}
