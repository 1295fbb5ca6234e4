// The view of the rhythm: a tachogram, a Poincaré plot, average beats, and each kind of event.

import {figure, valueAt} from "./figure.js";
import {byId, element} from "./page.js";
import {showWaves} from "./waves.js";

/** `open` shows a time in the strip. */
export function showRhythm(charts, open, save) {
  const tachogram = figure(charts.tachogram), plot = tachogram.querySelector(".plot");
  plot.onclick = event => open(valueAt(plot, charts.tachogram, event.clientX));
  plot.title = "Click to see this moment in the strip";
  byId("tachogram").replaceChildren(tachogram);
  byId("classes").replaceChildren(...[charts.poincare, ...charts.classes].map(figure));
  for (const id of ["tachogram", "classes"]) byId(id).hidden = !charts.has_beats;
  byId("events").replaceChildren(...charts.events.map(({title, time_s, charts}) => element("div", {},
    element("h3", {}, `${title} `, element("button", {onclick: () => open(time_s)}, "Open")),
    ...charts.map(figure))));
  showWaves(charts, save);
}
