// The heart-rate trace, drawn as a cardiotocograph would.

import {COLOURS, Paper} from "./paper.js";

const LOWEST_BPM = 50, HIGHEST_BPM = 210, NORMAL_BPM = [110, 160];
const SHADE = "29", SWATCH = "44";  // the opacities of an episode's colour, as in the report
const CONTRACTION = "#8a5a0026", CONTRACTION_PEAK = "#8a5a0066", LEFT_OUT = "#9a9a9a";

export function drawTrace(canvas, state) {
  const {trace, record} = state, series = trace?.series ?? {};
  const paper = new Paper(canvas, state.traceView), end = paper.start + paper.span;
  const floor = paper.height - 18, uterus = series.uterine ? floor - 0.25 * paper.height : floor;
  const top = 24, bottom = uterus - 22;
  const fastest = series.fetal?.reduce((most, bpm) => bpm > most ? bpm : most, 0) ?? 0;
  const highest = Math.min(Math.max(HIGHEST_BPM, Math.ceil(fastest / 30) * 30), 300);
  const y = bpm => bottom - (bottom - top) * (bpm - LOWEST_BPM) / (highest - LOWEST_BPM);

  const step = paper.axis(floor + 10);
  paper.band(paper.start, end, y(NORMAL_BPM[1]), y(NORMAL_BPM[0]), "#0b6bb50f");
  for (let bpm = LOWEST_BPM; bpm <= highest; bpm += 10) {
    paper.rule(y(bpm), bpm % 30 ? "#eef1ee" : "#d3dbd3");
    if (bpm % 30 === 0) paper.caption(`${bpm}`, y(bpm));
  }
  paper.caption("bpm", 11);
  if (!record.unchecked) paper.caption("Quality", bottom + 12);
  if (series.uterine) paper.caption("Uterus", (uterus + floor) / 2);
  drawLegend(paper, series, record.episodes);

  paper.clipped(top, floor, () => {
    for (const time of paper.multiples(step)) paper.upright(time, top, floor, "#d3dbd3");
    for (const {kind, colour, start_s, end_s} of record.episodes) {
      if (kind === "tachysystole") paper.band(start_s, end_s, floor - 6, floor, colour);
      else paper.band(start_s, end_s, top, bottom, colour + SHADE);
    }
    // Where the words would overlap, the first one drawn stays, and a late deceleration matters most.
    const lateFirst = [...record.episodes].sort((a, b) => (b.timing === "late") - (a.timing === "late"));
    for (const {timing, nadir_s} of lateFirst) {
      if (timing) paper.label(timing, nadir_s, bottom - 8, COLOURS.ink);
    }
    for (const [start_s, peak_s, end_s] of record.contractions) {
      paper.band(start_s, end_s, uterus, floor, CONTRACTION);
      paper.upright(peak_s, top, floor, CONTRACTION_PEAK);
    }
    for (const [from, to] of record.unusable) paper.band(from, to, top, bottom, COLOURS.unusable);
    for (const {start_s, end_s} of state.doubts ?? []) paper.band(start_s, end_s, top, top + 5, COLOURS.doubtful);
    if (state.range) paper.band(...state.range, top, bottom, COLOURS.chosen);
    if (series.quality) {
      paper.curve(series.quality, trace, value => uterus - 3 - 14 * value, COLOURS.reference);
    }
    if (series.uterine) drawUterus(paper, trace, uterus + 2, floor - 2);
    const {start, span} = state.stripView;
    if (record.has_ecg) paper.band(start, start + span, top, floor, "#0b6bb51f");
    for (const edge of record.has_ecg ? [start, start + span] : [start + span / 2]) paper.upright(edge, top, floor, COLOURS.fetal);
  });
  paper.clipped(top, bottom, () => {
    if (series.left_out) paper.curve(series.left_out, trace, y, LEFT_OUT);
    if (series.maternal) paper.curve(series.maternal, trace, y, COLOURS.maternal);
    if (series.twin) paper.curve(series.twin, trace, y, COLOURS.twin);
    if (series.baseline) paper.curve(series.baseline, trace, y, COLOURS.quiet, 1, [5, 4]);
    if (series.fetal) paper.curve(series.fetal, trace, y, COLOURS.fetal, 1.3);
  });
}

function drawLegend(paper, series, episodes) {
  const entries = [
    ["━ Fetus", COLOURS.fetal],
    series.twin && ["━ Other twin", COLOURS.twin],
    ["━ Mother", COLOURS.maternal],
    ["╍ Baseline", COLOURS.quiet],
    ["▬ Doubtful", COLOURS.doubtful],
    series.left_out && ["━ Left out", LEFT_OUT],
    series.uterine && ["▬ Contraction", "#8a5a00"],
  ];
  let x = paper.left;
  for (const [words, colour] of entries.filter(Boolean)) {
    if (x + paper.pen.measureText(words).width > paper.pen.canvas.clientWidth) break;
    x += 14 + paper.text(words, x, 11, colour, "left");
  }
  for (const [title, {kind, colour}] of new Map(episodes.map(each => [each.title, each]))) {
    if (x + 12 + paper.pen.measureText(title).width > paper.pen.canvas.clientWidth) break;
    paper.pen.fillStyle = kind === "tachysystole" ? colour : colour + SWATCH;
    paper.pen.fillRect(x, 6, 9, 9);
    x += 22 + paper.text(title, x + 12, 11, COLOURS.quiet, "left");
  }
}

function drawUterus(paper, trace, top, bottom) {
  const known = trace.series.uterine.filter(Number.isFinite).sort();
  const least = known[0], range = known.at(-1) - least || 1;
  const y = value => bottom - (bottom - top) * (value - least) / range;
  paper.curve(trace.series.uterine, trace, y, COLOURS.ink);
}
