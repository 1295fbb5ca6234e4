// A record's heading, and the panel of measures, episodes and corrections.

import {byId, chips, clock, element, setText} from "./page.js";

const SHORT_TITLES = {
  fetal_rate: "Fetal rate", maternal_rate: "Maternal rate", fetal_beat_count: "Fetal beats",
  quality: "Quality", signal_loss: "Signal loss", baseline: "Baseline",
  accelerations: "Accelerations", decelerations: "Decelerations", stv: "STV", rmssd: "RMSSD",
  premature_beats: "Premature beats", pr_interval: "PR", qrs_duration: "QRS", qt_interval: "QT",
  f1: "F1, automatic beats",
};
const EDITS = {
  add: "Beat added", remove: "Beat removed", move: "Beat moved", unusable: "Unusable",
  beats: "Beats imported", reviewed: "Reviewed",
};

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
  setText("message", record.message);
  const shown = [...record.measures, ...record.scores].filter(each => each.name in SHORT_TITLES);
  byId("measures").replaceChildren(...shown.map(({name, title, value, units, why}) =>
    element("tr", {title: value ? title : `Missing: ${why}.`},
      element("td", {}, SHORT_TITLES[name]),
      element("td", {className: "number"}, value ? `${value} ${units}` : "–"))));
  fill("episodes", record.episodes.map(({kind, start_s, end_s, depth}) => item(
    `${clock(start_s)} ${kind}`, start_s,
    ` ${(end_s - start_s).toFixed(0)} s${depth ? `, ${Math.abs(depth).toFixed(0)} bpm` : ""}`)));
  fill("edits", record.edits.toReversed().map(edit => {
    const {kind, time_s, author, made_at, withdrawn} = edit;
    const state = withdrawn ? `, withdrawn by ${edit.withdrawn_by}` : edit.applied ? "" : ", not applied";
    const line = item(
      `${time_s === null ? "" : clock(time_s, 1)} ${EDITS[kind]}`, time_s, ` ${author}, ${made_at.slice(0, 10)}${state}`);
    const onclick = () => save({kind: withdrawn ? "restore" : "withdraw", target: edit.id});
    line.prepend(element("button", {className: "reverse", onclick}, withdrawn ? "Restore" : "Withdraw"));
    line.classList.toggle("withdrawn", withdrawn);
    return line;
  }));
}
