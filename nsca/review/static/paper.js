// Drawing on a canvas whose horizontal axis is time.

import {clock} from "./page.js";

export const COLOURS = {
  fetal: "#0b6bb5", maternal: "#d55e00", twin: "#a0459b", reference: "#00795a",
  doubtful: "#c98400", ink: "#222", quiet: "#5c5c5c", unusable: "#8888884d", chosen: "#0b6bb526",
};
const LEFT = 74, RIGHT = 8;
const MARK = 9, LINE = 11, GAP = 3;  // in pixels
const MARKS = {
  up: [[0, -1], [1, 1], [-1, 1]],
  down: [[0, 1], [1, -1], [-1, -1]],
  square: [[-1, -1], [1, -1], [1, 1], [-1, 1]],
  diamond: [[0, -1], [1, 0], [0, 1], [-1, 0]],
  cross: [[-1, -1], [0, -0.3], [1, -1], [0.3, 0], [1, 1], [0, 0.3], [-1, 1], [-0.3, 0]],
};
const TICKS_S = [0.2, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400];

export function unpack(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  return new Float32Array(bytes.buffer);
}

/** The time under a pointer, on a canvas that shows `span` seconds from `start`. */
export function timeAt(canvas, clientX, {start, span}) {
  return start + span * (clientX - canvas.getBoundingClientRect().left - LEFT) / plotWidth(canvas);
}

export const plotWidth = canvas => Math.max(canvas.clientWidth - LEFT - RIGHT, 1);

export class Paper {
  constructor(canvas, {start, span}) {
    Object.assign(this, {start, span, left: LEFT, height: canvas.clientHeight});
    this.right = LEFT + plotWidth(canvas);
    this.perSecond = plotWidth(canvas) / span;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    this.taken = [];  // the boxes of the labels and marks so far
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(this.pen, {font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round"});
  }

  x(time) {
    return LEFT + (time - this.start) * this.perSecond;
  }

  /** Call `draw` with drawing clipped to the time axis, between two heights. */
  clipped(top, bottom, draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(LEFT, top, this.right - LEFT, bottom - top);
    this.pen.clip();
    draw();
    this.pen.restore();
  }

  text(words, x, y, colour = COLOURS.quiet, align = "center") {
    Object.assign(this.pen, {fillStyle: colour, textAlign: align});
    this.pen.fillText(words, x, y, align === "right" ? LEFT - 8 : undefined);
    return this.pen.measureText(words).width;
  }

  /** Reserve a box around a point, unless it would overlap an earlier one. */
  claim(x, y, width) {
    const overlaps = box => Math.abs(box.x - x) < (box.width + width) / 2 + GAP && Math.abs(box.y - y) < LINE;
    return !this.taken.some(overlaps) && this.taken.push({x, y, width});
  }

  /** Text centred on a time, if all of it fits. */
  label(words, time, y, colour) {
    const x = this.x(time), {width} = this.pen.measureText(words);
    const fits = words && x - width / 2 >= LEFT && x + width / 2 <= this.right;
    if (fits && this.claim(x, y, width)) this.text(words, x, y, colour);
  }

  /** One of MARKS at each time. They shrink where they would touch their neighbours. */
  marks(times, y, styleOf) {
    times.forEach((time, n) => {
      const x = this.x(time), [shape, colour] = styleOf(n);
      if (x < LEFT - MARK || x > this.right + MARK) return;
      const room = Math.min(time - (times[n - 1] ?? -Infinity), (times[n + 1] ?? Infinity) - time);
      const half = Math.max(Math.min(MARK, room * this.perSecond - 1), 1.5) / 2;
      this.taken.push({x, y, width: 2 * half});
      this.pen.beginPath();
      for (const [right, down] of MARKS[shape]) this.pen.lineTo(x + right * half, y + down * MARK / 2);
      this.pen.fillStyle = colour;
      this.pen.fill();
    });
  }

  /** A caption in the margin, if there is room. */
  caption(words, y, colour) {
    if (this.claim(0, y, 0)) this.text(words, LEFT - 6, y, colour, "right");
  }

  band(from, to, top, bottom, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(this.x(from), top, Math.max((to - from) * this.perSecond, 2), bottom - top);
  }

  rule(y, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(LEFT, Math.round(y), this.right - LEFT, 1);
  }

  upright(time, top, bottom, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(Math.round(this.x(time) - 0.5), top, 1, bottom - top);
  }

  /** The multiples of `step` seconds that are in view. */
  *multiples(step) {
    for (let n = Math.ceil(this.start / step); n * step <= this.start + this.span; n++) yield n * step;
  }

  /** Label the time axis at height `y`, and return the step between labels. */
  axis(y) {
    const step = TICKS_S.find(each => each * this.perSecond > 70) ?? TICKS_S.at(-1);
    for (const time of this.multiples(step)) {
      if (this.x(time) < this.right - 12) this.text(clock(time, step < 1 ? 1 : 0), this.x(time), y);
    }
    return step;
  }

  /** Evenly spaced samples, with a break at each NaN. `y` gives a value's height. */
  curve(values, {start_s, step_s}, y, colour, width = 1, dashes = []) {
    const first = Math.max(Math.floor((this.start - start_s) / step_s), 0);
    const last = Math.min(Math.ceil((this.start + this.span - start_s) / step_s), values.length - 1);
    this.pen.beginPath();
    for (let n = first, down = false; n <= last; n++) {
      const known = !Number.isNaN(values[n]);
      if (known) this.pen[down ? "lineTo" : "moveTo"](this.x(start_s + n * step_s), y(values[n]));
      down = known;
    }
    Object.assign(this.pen, {strokeStyle: colour, lineWidth: width});
    this.pen.setLineDash(dashes);
    this.pen.stroke();
  }
}
