// A record's heading, and the panel of measures, episodes and corrections.

import {byId, chips, clock, element, setText} from "./page.js";

const SHORT_TITLES = {
  fetal_rate: "Fetal rate", maternal_rate: "Maternal rate", fetal_beat_count: "Fetal beats",
  quality: "Quality", signal_loss: "Signal loss", false_signal: "False signal", baseline: "Baseline",
  accelerations: "Accelerations", decelerations: "Decelerations", late_decelerations: "Late ones",
  contractions: "Contractions", stv: "STV", ltv: "LTV", rmssd: "RMSSD",
  beat_jitter: "Beat jitter", pauses: "Pauses", premature_beats: "Premature beats",
  pr_interval: "PR", qrs_duration: "QRS", qt_interval: "QT", qtc_interval: "QTc", t_qrs_ratio: "T/QRS",
  f1: "F1, automatic beats",
};
const EDITS = {
  add: "Beat added", remove: "Beat removed", move: "Beat moved", unusable: "Unusable",
  usable: "Kept as fetal", beats: "Beats imported", reviewed: "Reviewed",
};

const inWords = name => name.replace("_", " ");

/** An edit in words, and its time in the record, if it has one. */
function described({kind, name, time_s}, {mark_titles}) {
  if (kind === "mark") return [`${mark_titles[name]} set at ${(1000 * time_s).toFixed(0)} ms`, null];
  if (kind === "unmark") return [`${mark_titles[name]} cleared`, null];
  const what = kind === "label" ? `Labelled ${inWords(name)}` : EDITS[kind];
  return [`${time_s === null ? "" : clock(time_s, 1)} ${what}`, time_s];
}

export function showPanel(record, goTo, save) {
  const item = (words, time, more) => element("li", {},
    element("button", {onclick: () => goTo(time), disabled: time === null}, words),
    element("span", {className: "quiet"}, more));
  const fill = (id, items) =>
    byId(id).replaceChildren(...items.length ? items : [element("li", {className: "quiet"}, "None")]);

  document.title = `${record.record} · nsca review`;
  byId("name").textContent = record.record;
  byId("of-label").textContent = record.label;
  byId("state").replaceChildren(...chips(record));
  byId("twin").hidden = !record.twin;
  setText("unchecked", record.unchecked);
  setText("sentence", record.sentence);
  setText("message", record.message);
  byId("relabel").replaceChildren(element("option", {value: "", disabled: true}, "Beat label"),
    ...record.beat_labels.map((value, n) => element("option", {value}, `${n + 1} ${inWords(value)}`)));
  const shown = [...record.measures, ...record.scores]
    .filter(each => each.name in SHORT_TITLES && (each.value || record.has_ecg && each.name !== "false_signal"));
  byId("measures").replaceChildren(...shown.map(({name, title, value, units, why, remark}) =>
    element("tr", {title: value ? title : `Missing: ${why}.`},
      element("td", {}, SHORT_TITLES[name], remark ? element("div", {className: "quiet"}, remark) : ""),
      element("td", {className: "number"}, value ? `${value} ${units}` : "–"))));
  fill("episodes", record.episodes.map(({kind, timing, start_s, end_s, depth, lag_s}) => item(
    `${clock(start_s)} ${timing && `${timing} `}${kind}`, start_s,
    ` ${(end_s - start_s).toFixed(kind === "pause" ? 2 : 0)} s${depth ? `, ${Math.abs(depth).toFixed(0)} bpm` : ""}`
    + (lag_s === null ? "" : `, lag ${lag_s.toFixed(0)} s`))));
  fill("edits", record.edits.toReversed().map(edit => {
    const {author, made_at, withdrawn} = edit, [words, time_s] = described(edit, record);
    const state = withdrawn ? `, withdrawn by ${edit.withdrawn_by}` : edit.applied ? "" : ", not applied";
    const line = item(words, time_s, ` ${author}, ${made_at.slice(0, 10)}${state}`);
    const onclick = () => save({kind: withdrawn ? "restore" : "withdraw", target: edit.id});
    line.prepend(element("button", {className: "reverse", onclick}, withdrawn ? "Restore" : "Withdraw"));
    line.classList.toggle("withdrawn", withdrawn);
    return line;
  }));
}
