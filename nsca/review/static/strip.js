// The strip: leads, the fetal ECG and the beats, on ECG paper.

import {COLOURS, Paper} from "./paper.js";

const MOTHER_LANE = 18, AXIS = 18;
const BEAT_LANE = 58;  // the marks, their rates, their confidence and labels, and the reference
const FETAL_ROWS = 2;  // the fetal ECG gets the height of this many leads
const LABELS = {other_shape: "other shape", premature: "premature", after_pause: "after pause"};
const GROUPS = {leads: "Recorded", without_mother: "Without the mother", fetal_ecg: "Fetal ECG"};

/** Whether a pointer at this height of the canvas is on the beats' marks. */
export const onBeatLane = (canvas, y) => y > canvas.clientHeight - AXIS - BEAT_LANE;

/** For each group of rows, the microvolts that fill half a row, from the 99.7th percentiles. */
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
  const floor = paper.height - AXIS, lane = floor - BEAT_LANE;
  paper.axis(floor + 9);
  paper.clipped(MOTHER_LANE, lane, () => drawGrid(paper, lane));
  if (!strip) return;
  drawSignals(paper, state, lane);
  paper.caption("Mother", MOTHER_LANE / 2, COLOURS.maternal);
  paper.caption("Beats, bpm", lane + 10, COLOURS.fetal);
  paper.caption("Confidence", lane + 26);
  if (record.scores.length) paper.caption("Reference", lane + 52, COLOURS.reference);
  paper.clipped(0, floor, () => {
    for (const [from, to] of record.unusable) paper.band(from, to, 0, floor, COLOURS.unusable);
    if (state.range) paper.band(...state.range, 0, floor, COLOURS.chosen);
    for (const time of strip.maternal) paper.text("▼", paper.x(time), MOTHER_LANE / 2, COLOURS.maternal);
    for (const time of strip.twin) paper.text("◆", paper.x(time), MOTHER_LANE / 2, COLOURS.twin);
    for (const time of strip.reference) paper.text("●", paper.x(time), lane + 52, COLOURS.reference);
    for (const time of strip.automatic) {
      const stays = strip.beats.some(beat => Math.abs(beat.time_s - time) < 0.02);
      if (!stays) paper.text("✕", paper.x(time), lane + 10);
    }
    for (const beat of strip.beats) drawBeat(paper, beat, state, lane);
    if (state.dragged !== null) paper.upright(state.dragged, 0, floor, COLOURS.ink);
  });
}

/** Small squares of 40 ms and large ones of 200 ms, as far as they can be told apart. */
function drawGrid(paper, bottom) {
  for (const [step, colour] of [[0.04, "#fbeeee"], [0.2, "#f3d4d4"], [1, "#e9b8b8"]]) {
    const side = step * paper.perSecond;
    if (side < 5) continue;
    for (const time of paper.multiples(step)) paper.upright(time, MOTHER_LANE, bottom, colour);
    if (step < 1) for (let y = bottom - 1; y > MOTHER_LANE; y -= side) paper.rule(y, colour);
  }
}

function drawSignals(paper, {strip, record, scales, gain}, bottom) {
  const rows = strip.leads.length + strip.without_mother.length + FETAL_ROWS;
  let top = MOTHER_LANE;
  for (const [group, title] of Object.entries(GROUPS)) {
    if (!strip[group].length) continue;
    const isFetal = group === "fetal_ecg", start = top;
    const height = (bottom - MOTHER_LANE) / rows * (isFetal ? FETAL_ROWS : 1);
    const pixels = gain * height / 2 / scales[group];  // for each microvolt
    strip[group].forEach((values, number) => {
      const middle = top + height / 2, lead = strip.first_lead + number;
      const y = value => middle - value * pixels;
      paper.clipped(Math.max(top - height / 2, MOTHER_LANE), Math.min(top + 1.5 * height, bottom), () =>
        paper.curve(values, strip, y, isFetal ? COLOURS.fetal : COLOURS.ink, isFetal ? 1.3 : 0.9));
      if (!isFetal) {
        paper.caption(record.leads[lead], middle, record.lead_faults[lead] ? COLOURS.doubtful : COLOURS.ink);
      }
      top += height;
    });
    paper.rule(start, "#999");
    drawTitle(paper, title, start, pixels);
  }
}

/** A group's name, and a bar of a round number of microvolts. */
function drawTitle(paper, title, top, pixels) {
  const decade = 10 ** Math.floor(Math.log10(30 / pixels));
  const microvolts = [5, 2, 1].map(each => each * decade).find(each => each * pixels <= 30) ?? decade;
  const {pen, left} = paper, words = `${title} · ${Number(microvolts.toPrecision(1))} µV`;
  pen.fillStyle = "#ffffffd9";
  pen.fillRect(left + 4, top + 2, pen.measureText(words).width + 10, 14);
  pen.fillStyle = COLOURS.ink;
  pen.fillRect(left + 2, top + 3, 2, microvolts * pixels);
  paper.text(words, left + 9, top + 10, COLOURS.ink, "left");
}

function drawBeat(paper, beat, {record, selected}, lane) {
  const x = paper.x(beat.time_s), isRoomy = paper.perSecond > 110;
  const colour = beat.confidence < record.low_confidence ? COLOURS.doubtful : COLOURS.fetal;
  if (beat.time_s === selected) {
    const half = 8 / paper.perSecond;
    paper.band(beat.time_s - half, beat.time_s + half, MOTHER_LANE, lane + BEAT_LANE, COLOURS.chosen);
  }
  paper.upright(beat.time_s, MOTHER_LANE, lane + 4, `${colour}40`);
  paper.text(beat.edited ? "■" : "▲", x, lane + 10, colour);
  if (!isRoomy) return;
  paper.text(beat.edited ? "edited" : beat.confidence.toFixed(2), x, lane + 26, colour);
  paper.text(LABELS[beat.label] ?? "", x, lane + 39, COLOURS.ink);
  if (beat.interval_s) {
    paper.text((60 / beat.interval_s).toFixed(0), paper.x(beat.time_s - beat.interval_s / 2), lane + 10);
  }
}
