// The strip: leads, the fetal ECG and the beats, on ECG paper.

import {COLOURS, Paper} from "./paper.js";

const TOP = 18, AXIS = 18, ROW = 14;  // the mother's marks lie above the signals, and rows of others below
const TITLE = 14;  // a line of its own above each group of signals
const FETAL_ROWS = 2;  // the fetal ECG gets the height of this many leads
const LABELS = {
  other_shape: "other shape", premature: "premature", after_pause: "after pause", doubtful: "doubtful",
  tachyarrhythmia: "tachy", bradyarrhythmia: "brady",
};
const ROWS = {
  beats: {caption: "Beats, bpm", colour: COLOURS.fetal},
  confidence: {caption: "Confidence", isNeeded: record => !record.unchecked},
  label: {caption: "Beat label"},
  removed: {caption: "Removed"},
  twin: {caption: "Other twin", colour: COLOURS.twin, isNeeded: record => Boolean(record.twin)},
  reference: {caption: "Reference", colour: COLOURS.reference, isNeeded: record => record.scores.length > 0},
};
const GROUPS = {leads: "Recorded", without_mother: "Without the mother", fetal_ecg: "Fetal ECG"};

/** The height of each row below the signals. A record has only those that it needs. */
function rowsOf(canvas, record) {
  const names = Object.keys(ROWS).filter(name => ROWS[name].isNeeded?.(record) ?? true);
  const lane = canvas.clientHeight - AXIS - ROW * names.length - 4;
  return {lane, rows: Object.fromEntries(names.map((name, n) => [name, lane + 10 + ROW * n]))};
}

/** Whether a pointer at this height of the canvas is on the beats' marks. */
export const onBeatLane = (canvas, record, y) => y > rowsOf(canvas, record).lane;

/** For each group of rows, the amplitudes that fill half a row, from the 99.7th percentiles. */
export function fittedScales(strip) {
  const scale = rows => {
    const peaks = rows.map(row => {
      const sizes = row.filter(Number.isFinite).map(Math.abs).sort();
      return sizes[Math.floor(0.997 * sizes.length)];
    }).filter(peak => peak > 0).sort((a, b) => a - b);
    return 1.25 * (peaks[Math.floor(peaks.length / 2)] ?? 10);
  };
  return Object.fromEntries(Object.keys(GROUPS).map(group => [group, scale(strip[group])]));
}

export function drawStrip(canvas, state) {
  const paper = new Paper(canvas, state.stripView), {strip, record} = state;
  const floor = paper.height - AXIS, {lane, rows} = rowsOf(canvas, record);
  paper.axis(floor + 9);
  paper.clipped(TOP, lane, () => drawGrid(paper, lane));
  if (!strip) return;
  drawSignals(paper, state, lane);
  paper.caption("Mother", TOP / 2, COLOURS.maternal);
  for (const [name, y] of Object.entries(rows)) paper.caption(ROWS[name].caption, y, ROWS[name].colour);
  paper.clipped(0, floor, () => {
    for (const [from, to] of record.unusable) paper.band(from, to, 0, floor, COLOURS.unusable);
    if (state.range) paper.band(...state.range, 0, floor, COLOURS.chosen);
    const isRemoved = time => !strip.beats.some(beat => Math.abs(beat.time_s - time) < 0.02);
    paper.marks(strip.maternal, TOP / 2, () => ["down", COLOURS.maternal]);
    paper.marks(strip.automatic.filter(isRemoved), rows.removed, () => ["cross", COLOURS.quiet]);
    for (const name of ["twin", "reference"].filter(name => name in rows)) {
      paper.marks(strip[name], rows[name], () => ["diamond", ROWS[name].colour]);
    }
    drawBeats(paper, state, rows, floor);
    if (state.dragged !== null) paper.upright(state.dragged, 0, floor, COLOURS.ink);
  });
}

/** Small squares of 40 ms and large ones of 200 ms, if they are large enough to see. */
function drawGrid(paper, bottom) {
  for (const [step, colour] of [[0.04, "#fbeeee"], [0.2, "#f3d4d4"], [1, "#e9b8b8"]]) {
    const side = step * paper.perSecond;
    if (side < 5) continue;
    for (const time of paper.multiples(step)) paper.upright(time, TOP, bottom, colour);
    if (step < 1) for (let y = bottom - 1; y > TOP; y -= side) paper.rule(y, colour);
  }
}

function drawSignals(paper, {strip, record, scales, gain}, bottom) {
  const rows = strip.leads.length + strip.without_mother.length + FETAL_ROWS;
  const groups = Object.entries(GROUPS).filter(([group]) => strip[group].length);
  let top = TOP;
  for (const [group, title] of groups) {
    const isFetal = group === "fetal_ecg", start = top;
    const height = (bottom - TOP - TITLE * groups.length) / rows * (isFetal ? FETAL_ROWS : 1);
    const pixels = gain * height / 2 / scales[group];  // for each µV, or each count
    top += TITLE;
    strip[group].forEach((values, number) => {
      const middle = top + height / 2, lead = strip.first_lead + number;
      const y = value => middle - value * pixels;
      paper.clipped(Math.max(top - height / 2, start + TITLE), Math.min(top + 1.5 * height, bottom), () =>
        paper.curve(values, strip, y, isFetal ? COLOURS.fetal : COLOURS.ink, isFetal ? 1.3 : 0.9));
      if (!isFetal) {
        paper.caption(record.leads[lead], middle, record.lead_faults[lead] ? COLOURS.doubtful : COLOURS.ink);
      }
      top += height;
    });
    paper.rule(start, "#999");
    drawTitle(paper, title, start, pixels, record.unit);
  }
}

/** A group's name, and a bar of a round amplitude. */
function drawTitle(paper, title, top, pixels, unit) {
  const decade = 10 ** Math.floor(Math.log10(30 / pixels));
  const amplitude = [5, 2, 1].map(each => each * decade).find(each => each * pixels <= 30) ?? decade;
  const {pen, left} = paper, words = `${title} · ${Number(amplitude.toPrecision(1))} ${unit}`;
  pen.fillStyle = "#fff";
  pen.fillRect(left + 4, top + 1, pen.measureText(words).width + 10, TITLE - 1);
  pen.fillStyle = COLOURS.ink;
  pen.fillRect(left + 2, top + 3, 2, amplitude * pixels);
  paper.text(words, left + 9, top + 8, COLOURS.ink, "left");
}

function drawBeats(paper, {strip: {beats}, record, selected}, rows, floor) {
  const colourOf = beat => beat.confidence < record.low_confidence ? COLOURS.doubtful : COLOURS.fetal;
  const half = 8 / paper.perSecond;
  if (selected !== null) paper.band(selected - half, selected + half, TOP, floor, COLOURS.chosen);
  for (const beat of beats) paper.upright(beat.time_s, TOP, rows.beats - 6, `${colourOf(beat)}40`);
  paper.marks(beats.map(beat => beat.time_s), rows.beats, n => [beats[n].edited ? "square" : "up", colourOf(beats[n])]);
  if (paper.perSecond < 60) return;  // hardly any label would have room
  for (const beat of beats) {
    const {time_s, interval_s, confidence, edited, label} = beat;
    if ("confidence" in rows) paper.label(edited ? "edited" : confidence.toFixed(2), time_s, rows.confidence, colourOf(beat));
    paper.label(LABELS[label] ?? "", time_s, rows.label, COLOURS.ink);
    if (interval_s) paper.label((60 / interval_s).toFixed(0), time_s - interval_s / 2, rows.beats);
  }
}
