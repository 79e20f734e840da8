"use strict";
// Draws the packed figures. Hourly ones keep every hour in memory and draw only those in view,
// joined into days while more than a month is shown.

const HOUR_MS = 3600000;
const MOST_HOURS_DRAWN = 45 * 24;
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
  toImageButtonOptions: { scale: 2 },
};

const bytes = (base64) => Uint8Array.from(atob(base64), (c) => c.charCodeAt(0));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function unpack(script) {
  const stream = new Blob([bytes(script.textContent)]).stream();
  return new Response(stream.pipeThrough(new DecompressionStream("gzip"))).json();
}

// Plotly's dates have no time zone, and come with as few fields as they need.
function toMs(date) {
  const [year, month = 1, day = 1, ...time] = date.match(/\d+/g).slice(0, 6).map(Number);
  return Date.UTC(year, month - 1, day, ...time);
}
const toDate = (ms) => new Date(ms).toISOString().slice(0, 19);

function join(values, how) {
  const known = values.filter((value) => !Number.isNaN(value));
  if (!known.length) return null;
  return how === "mean" ? known.reduce((a, b) => a + b) / known.length : Math[how](...known);
}

class HourlyChart {
  constructor(figure) {
    this.find = (selector) => figure.querySelector(selector);
    this.plot = this.find(".plot");
    this.queue = Promise.resolve();
    this.find("select").onchange = (event) => this.show(event.target.value, this.from, this.to);
    this.find("input").onchange = (event) => this.showHour(this.year, Number(event.target.value));
    for (const button of figure.querySelectorAll("button")) {
      button.onclick = () => this.press(button.dataset);
    }
  }

  async start() {
    await this.show(this.find("select").value, 0, Infinity);
    this.plot.on("plotly_relayout", (change) => {
      if (change["xaxis.autorange"]) return this.show(this.year, 0, Infinity);
      if (!Object.keys(change).some((key) => key.startsWith("xaxis.range"))) return;
      const ends = this.plot.layout.xaxis.range.map((end) => (toMs(end) - this.newYear) / HOUR_MS);
      this.show(this.year, Math.floor(ends[0]), Math.ceil(ends[1]));
    });
  }

  press({ span, move }) {
    const shift = Number(move || 0) * (this.to - this.from);
    this.show(this.year, this.from + shift, span ? this.from + Number(span) : this.to + shift);
  }

  showHour(year, hour) {
    const midnight = 24 * Math.floor(hour / 24);
    return this.show(year, midnight, midnight + 24);
  }

  show(year, from, to) {
    this.queue = this.queue.then(() => this.load(year)).then(() => this.draw(from, to));
    return this.queue;
  }

  async load(year) {
    const script = this.find(`script[data-year="${year}"]`);
    if (year === this.year || !script) return;
    this.figure = await unpack(script);
    this.year = this.find("select").value = year;
    this.values = this.figure.data.map((trace) => new Float32Array(bytes(trace.y.bdata).buffer));
    const [start, end] = this.figure.layout.xaxis.range;
    this.newYear = toMs(start.slice(0, 4));
    [this.first, this.end] = [start, end].map((date) => (toMs(date) - this.newYear) / HOUR_MS);
    this.plot.style.height = `${this.figure.layout.height}px`;
  }

  draw(from, to) {
    const span = clamp(to - from, 2, this.end - this.first);
    this.from = clamp(from, this.first, Math.max(this.end - span, this.first));
    this.to = Math.min(this.from + span, this.end);
    const step = span > MOST_HOURS_DRAWN ? 24 : 1;
    const begin = Math.floor(this.from / step) * step;
    const date = (hour) => toDate(this.newYear + hour * HOUR_MS);
    const hidden = new Set((this.plot.data || []).filter((t) => t.visible === "legendonly").map((t) => t.yaxis + t.name));
    const data = this.figure.data.map((trace, k) => {
      const y = [];
      for (let hour = begin; hour < this.to; hour += step) {
        const at = hour - this.first;
        const stop = Math.min(at + step, this.end - this.first);
        y.push(join(this.values[k].subarray(Math.max(at, 0), stop), trace.meta));
      }
      const visible = hidden.has(trace.yaxis + trace.name) ? "legendonly" : true;
      return { ...trace, visible, y: [...y, y.at(-1)], x0: date(begin), dx: step * HOUR_MS };
    });
    const layout = structuredClone(this.figure.layout);
    layout.xaxis.range = [date(this.from), date(this.to)];
    if (step > 1) layout.xaxis.hoverformat = "%a %-d %b";
    layout.dragmode = this.plot.layout?.dragmode;
    const detail = step > 1 ? "day by day" : "hour by hour";
    this.find("output").textContent = `Year ${this.year}, hours ${this.from} to ${this.to - 1}, ${detail}`;
    return Plotly.react(this.plot, data, layout, { ...CONFIG, doubleClick: "autosize", modeBarButtons: [["toImage", "zoom2d", "pan2d"]] });
  }
}

async function drawAll() {
  const hourly = [];
  for (const figure of document.querySelectorAll("figure")) {
    if (figure.querySelector(".hourly")) {
      hourly.push(new HourlyChart(figure));
      await hourly.at(-1).start();
    } else {
      const { data, layout } = await unpack(figure.querySelector("script"));
      await Plotly.newPlot(figure.querySelector(".plot"), data, layout, CONFIG);
    }
  }
  for (const link of document.querySelectorAll("a[data-hour]")) {
    link.onclick = () => hourly.forEach((chart) => chart.showHour(link.dataset.year, Number(link.dataset.hour)));
  }
  document.body.classList.add("drawn");
}

drawAll();
