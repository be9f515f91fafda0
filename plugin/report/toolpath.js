// The toolpath, its band, and the tool's deviation magnified.

const FACTORS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10000];
const WIDEST_BAND = 14; // px on either side, for the automatic factor
const WIDEST_ERROR = 40; // px, likewise
const OF_A_BEND = 0.3; // of the mean radius of the path's bends, so that small letters keep their shape
const BAND_COVER = 0.25; // of the canvas, at most, so that close passes stay apart
const CLOSE_UP = 40; // bands from top to bottom
const MOST_SCALE = 2e5; // px/mm
const FINE_BEND = 15; // px of mean radius, below which numbers would hide the path
const CROWDED = 30000; // px of path, from which lines are drawn thin

class Toolpath {
  constructor(data) {
    this.data = data;
    this.canvas = element("map");
    this.marker = null;
    this.redraw = oncePerFrame(() => this.draw());
    this.views = [...element("views").children];
    for (const button of this.views) {
      button.disabled = !this.bounds(button.value);
      button.addEventListener("click", () => this.turnTo(button.value));
    }
    const usable = this.views.filter((button) => !button.disabled).map((button) => button.value);
    const flat = (name) => this.bounds(name).some(([low, high]) => low === high);
    this.turnTo(usable.find((name) => !flat(name)) ?? usable[0] ?? "xy");
    this.listen();
  }

  listen() {
    const pan = (dx, dy) => {
      this.centre = [this.centre[0] - dx / this.scale, this.centre[1] + dy / this.scale];
      this.redraw();
    };
    onGestures(this.canvas, { zoom: (...to) => this.zoom(...to), pan });
    onZoomButtons(element("toolpath"), (factor) => this.zoom(factor), () => this.fit());
    element("magnify").addEventListener("input", () => (element("automatic").checked = false));
    element("toolpath").addEventListener("input", this.redraw);
    new ResizeObserver(this.redraw).observe(this.canvas);
  }

  /** [low, high] on each axis of a view, or null if no point has both. */
  bounds(name) {
    const { at, flags } = this.data.path;
    const axes = [...name].map((axis) => "xyz".indexOf(axis));
    const needed = (1 << axes[0]) | (1 << axes[1]);
    const spans = axes.map((axis) => {
      const known = at[axis].filter((_, i) => (flags[i] & needed) === needed);
      return [known.reduce((a, b) => Math.min(a, b), Infinity), known.reduce((a, b) => Math.max(a, b), -Infinity)];
    });
    return spans[0][0] <= spans[0][1] ? spans : null;
  }

  turnTo(name) {
    this.name = name;
    this.axes = [...name].map((axis) => "xyz".indexOf(axis));
    for (const button of this.views) button.setAttribute("aria-pressed", button.value === name);
    this.fit();
  }

  fit() {
    const spans = this.bounds(this.name) ?? [[0, 1], [0, 1]];
    const [wide, tall] = spans.map(([low, high]) => high - low + CLOSE_UP * this.data.band);
    this.centre = spans.map(([low, high]) => (low + high) / 2);
    this.scale = 0.88 * Math.min(this.canvas.clientWidth / wide, this.canvas.clientHeight / tall);
    this.leastScale = this.scale / 8;
    this.redraw();
  }

  zoom(factor, x = this.canvas.clientWidth / 2, y = this.canvas.clientHeight / 2) {
    const scale = clamp(this.scale * factor, this.leastScale, MOST_SCALE);
    const shift = 1 / this.scale - 1 / scale;
    this.centre[0] += (x - this.canvas.clientWidth / 2) * shift;
    this.centre[1] -= (y - this.canvas.clientHeight / 2) * shift;
    this.scale = scale;
    this.redraw();
  }

  goTo(point) {
    this.centre = this.axes.map((axis) => point[axis]);
    this.scale = Math.max(this.scale, this.canvas.clientHeight / (CLOSE_UP * this.data.band));
    this.redraw();
  }

  /** Ring the tool at one sample, or at none. */
  mark(sample) {
    this.marker = sample;
    if (this.picture) this.drawMarker();
  }

  view() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const { scale, axes } = this;
    const [across, up] = this.centre;
    const x = (value) => width / 2 + (value - across) * scale;
    const y = (value) => height / 2 - (value - up) * scale;
    return { axes, width, height, x, y };
  }

  chooseFactor(view, length, turning, largestError) {
    if (element("automatic").checked) {
      const room = (BAND_COVER * view.width * view.height) / (2 * length);
      const bend = (OF_A_BEND * length) / Math.max(turning, 1);
      const most = Math.min(Math.min(WIDEST_BAND, room) / this.data.band, Math.min(WIDEST_ERROR, bend) / largestError);
      element("magnify").value = Math.max(FACTORS.findLastIndex((factor) => factor * this.scale <= most), 0);
    }
    this.factor = FACTORS[element("magnify").value];
    element("factor").value = `× ${this.factor}`;
  }

  draw() {
    const { path, after, before, band, worstBefore, units } = this.data;
    const [pen, view] = [blank(this.canvas), this.view()];
    const shown = (layer) => element("layers").querySelector(`[name=${layer}]`).checked;
    const cuts = [0, KEPT].map((kind) => traced(path, view, { kind }));
    const [length, turning] = ["length", "turning"].map((key) => cuts[0][key] + cuts[1][key]);
    this.chooseFactor(view, length, turning, Math.max(band, shown("before") ? worstBefore.error : 0));
    const weight = length > CROWDED ? 0.6 : 1;
    const follow = (line, name, width) => {
      const { lines, dots } = traced(line, view, { factor: this.factor });
      stroke(pen, lines, name, width * weight);
      stroke(pen, traced(line, view, { factor: this.factor, kind: RAPID }).lines, name, 0.5 * width * weight, [4, 5]);
      pen.fillStyle = colour(name);
      const size = width * (dots.length > 2000 ? 0.7 : 2.5);
      for (const [x, y] of dots) pen.fillRect(x - size / 2, y - size / 2, size, size);
    };
    this.drawGrid(pen, view);
    if (shown("band")) {
      const margin = Math.min(band * this.factor * this.scale, 4 * view.width);
      for (const kind of [0, RAPID, KEPT]) {
        const [name, width] = kind === KEPT ? ["kept", Math.max(2 * margin, 6 * weight)] : ["band", 2 * margin];
        if (width > 1) stroke(pen, traced(path, view, { kind, margin }).lines, name, width);
      }
      for (const { lines } of cuts) stroke(pen, lines, "path", weight);
      stroke(pen, traced(path, view, { kind: RAPID }).lines, "path", weight, [4, 5]);
    }
    if (shown("envelope") && after.low) this.drawEnvelope(pen, view);
    if (shown("before")) follow(before, "before", 1.2);
    if (shown("reference")) follow({ at: after.command, flags: after.flags }, "reference", 1.2);
    if (shown("tool")) follow(after, "tool", 1.6);
    this.drawPlaces(pen, view, length < FINE_BEND * turning ? 1 : Infinity);
    this.drawScales(pen, view);
    this.picture = null;
    this.drawMarker();
    const across = Number(((units.length.factor * view.width) / this.scale).toPrecision(3));
    element("extent").value = `The view is ${across} ${units.length.name} wide.`;
  }

  /** The box that holds every tool of the set, swept from each sample to the next. */
  drawEnvelope(pen, view) {
    const { at, off, low, high, flags } = this.data.after;
    const [h, v] = view.axes;
    const needed = (1 << h) | (1 << v);
    const edge = (k, side, i) => at[k][i] + this.factor * (off[k][i] + side[k][i]);
    pen.fillStyle = colour("envelope");
    let last = null;
    for (let i = 0; i < flags.length; i++) {
      const box = [view.x(edge(h, low, i)), view.y(edge(v, high, i)), view.x(edge(h, high, i)), view.y(edge(v, low, i))];
      const from = flags[i] & JOINED ? last : box;
      const [dx, dy] = [box[0] - from[0], box[1] - from[1]];
      last = box;
      const reach = { left: box[0] - box[2], right: view.width, top: box[1] - box[3], bottom: view.height };
      const part = (flags[i] & needed) === needed && clipped(from[0], from[1], dx, dy, reach);
      if (!part) continue;
      pen.globalAlpha = flags[i] & RAPID ? 0.08 : 1;
      for (let share = part[1]; share >= part[0]; share -= 1 / Math.hypot(dx, dy)) {
        const [left, top, right, bottom] = box.map((value, k) => from[k] + share * (value - from[k]));
        pen.fillRect(left - 0.5, top - 0.5, right - left + 1, bottom - top + 1);
      }
    }
    pen.globalAlpha = 1;
  }

  gridLines(view) {
    return [view.width, view.height].map((size, k) => {
      const half = size / 2 / this.scale;
      return ticks(this.centre[k] - half, this.centre[k] + half, size / 80, this.data.units.length.factor);
    });
  }

  drawGrid(pen, view) {
    const [columns, rows] = this.gridLines(view);
    for (const [at] of columns) rule(pen, view.x(at), 0, view.x(at), view.height, "grid");
    for (const [at] of rows) rule(pen, 0, view.y(at), view.width, view.y(at), "grid");
  }

  drawScales(pen, view) {
    const [columns, rows] = this.gridLines(view);
    const [across, up] = this.name.toUpperCase();
    const { name } = this.data.units.length;
    for (const [at, text] of columns) {
      const x = view.x(at);
      if (x > 40 && x < view.width - 70) label(pen, text, x, view.height - 9, "center");
    }
    for (const [at, text] of rows) {
      const y = view.y(at);
      if (y > 26 && y < view.height - 20) label(pen, text, 5, y, "left");
    }
    label(pen, `${across}, ${name}`, view.width - 5, view.height - 9, "right", "ink");
    label(pen, `${up}, ${name}`, 5, 11, "left", "ink");
  }

  drawPlaces(pen, view, most) {
    // Backwards, so that the worst is on top.
    for (const [index, { at, axes }] of [...this.data.places.slice(0, most).entries()].reverse()) {
      if (![...this.name].every((axis) => axes.includes(axis))) continue;
      const [x, y] = [view.x(at[view.axes[0]]), view.y(at[view.axes[1]])];
      rule(pen, x, y, x + 16, y - 16, "ink");
      disc(pen, x + 20, y - 20, 9);
      label(pen, index + 1, x + 20, y - 19.5, "center", "grid");
    }
  }

  /** On a copy of the picture, since drawing a large program takes too long to follow a mouse. */
  drawMarker() {
    const [pen, view] = [this.canvas.getContext("2d"), this.view()];
    if (this.picture) pen.drawImage(this.picture, 0, 0, view.width, view.height);
    else this.picture = copyOf(this.canvas);
    if (this.marker === null) return;
    const { at, off } = this.data.after;
    const [h, v] = view.axes.map((k) => at[k][this.marker] + this.factor * off[k][this.marker]);
    const ring = new Path2D();
    ring.arc(view.x(h), view.y(v), 7, 0, 2 * Math.PI);
    stroke(pen, ring, "limit", 2);
  }
}

/** Opaque, so that drawing it back covers whatever has been drawn since. */
function copyOf(canvas) {
  const copy = document.createElement("canvas");
  [copy.width, copy.height] = [canvas.width || 1, canvas.height || 1];
  const pen = copy.getContext("2d");
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, copy.width, copy.height);
  if (canvas.width && canvas.height) pen.drawImage(canvas, 0, 0);
  return copy;
}
