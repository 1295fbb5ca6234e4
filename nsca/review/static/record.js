// One record: what is in view, and the data for it.

import {listOf} from "./list.js";
import {address, byId, clamp, coalesced, get, keepAddress, setText, showAlert, showError} from "./page.js";
import {showPanel} from "./panel.js";
import {plotWidth, unpack} from "./paper.js";
import {showRhythm} from "./rhythm.js";
import * as saving from "./saving.js";
import {drawStrip, fittedScales} from "./strip.js";
import {drawTrace} from "./trace.js";

const STRIP_S = {least: 1, usual: 6, most: 60}, TRACE_S = {least: 20, usual: 1800};
const ADDRESS_DELAY_MS = 200;  // browsers limit how often the address may change

/** A view is {start, span} in seconds. `selected`, `lastRemoved`, `dragged` and `range` are times, or null.
 * `rangeView` names the view in which the range was selected. */
export const state = {record: null};
let opened = 0, addressTimer;

const identity = () => ({label: state.record.label, name: state.record.record});

export async function showRecord(place) {
  const turn = ++opened;
  await saving.settled();
  const record = await get("record", {label: place.label ?? "", name: place.record});
  if (turn !== opened || !byId("list").hidden) return;
  Object.assign(state, {
    record, trace: null, strip: null, scales: null, doubts: null, doubt: null,
    selected: null, lastRemoved: null, dragged: null, range: null, firstLead: 0, gain: 1,
    list: listOf({...place, label: record.label}),
    stripView: {start: 0, span: 1}, traceView: {start: 0, span: 1},
  });
  byId("record").hidden = false;
  byId("record").classList.toggle("no-ecg", !record.has_ecg);
  showView("charts");
  byId("saved").textContent = `Editing as ${record.author}`;
  byId("back").href = address(state.list);
  byId("doubt").textContent = "";
  // Fetch the next record now, since this one's place in the list changes once it is reviewed.
  const {label, search, filter} = state.list;
  state.next = get("next", {label, search, filter: filter || "all", after: record.record}).catch(showError);
  showPanel(record, goTo, save);
  setTrace(0, TRACE_S.usual);
  const span = Number(place.span) || STRIP_S.usual;
  await setStrip((Number(place.t) || 0) - span / 2, span);
  await loadDoubts();
}

export async function showNextRecord() {
  const {list} = state, next = await state.next;
  await saving.settled();
  if (next && byId("alert").hidden) location.hash = address({...list, ...next.record && next});
}

export const centre = () => state.stripView.start + state.stripView.span / 2;

export function goTo(time) {
  showView("charts");
  return setStrip(time - state.stripView.span / 2, state.stripView.span);
}

/** Show the trace and the strip ("charts"), or the rhythm and the waves ("rhythm"). */
export function showView(shown) {
  for (const id of ["charts", "rhythm"]) byId(id).hidden = id !== shown;
  byId("rhythm").classList.add("stale");
  document.querySelector("[data-action=switchView]").ariaPressed = String(shown === "rhythm");
  return loadRhythm();
}

const loadRhythm = coalesced(async () => {
  if (byId("rhythm").hidden) return;
  const turn = opened, charts = await get("rhythm", identity());
  if (turn !== opened) return;
  showRhythm(charts, goTo, save);
  byId("rhythm").classList.remove("stale");
});

function fitted(start, span, {least, most = Infinity}) {
  const {duration} = state.record;
  span = Math.min(clamp(span, least, most), duration);
  return {start: clamp(start, 0, duration - span), span};
}

export function setStrip(start, span) {
  const view = state.stripView = fitted(start, span, STRIP_S), trace = state.traceView;
  if (view.start < trace.start || view.start + view.span > trace.start + trace.span + 1e-6) {
    setTrace(centre() - trace.span / 2, trace.span);
  }
  clearTimeout(addressTimer);
  const place = {...state.list, record: state.record.record, t: centre().toFixed(2), span: +view.span.toFixed(2)};
  addressTimer = setTimeout(() => byId("record").hidden || keepAddress(place), ADDRESS_DELAY_MS);
  byId("twin").href = address({...place, record: state.record.twin});
  draw();
  return loadStrip();
}

export function setTrace(start, span) {
  state.traceView = fitted(start, span, TRACE_S);
  draw();
  return loadTrace();
}

/** Request the view plus half its span on either side, so that panning shows no blank area. */
async function fetchAround(path, {start, span}, more) {
  const turn = opened;
  const stretch = {start_s: start - span / 2, end_s: start + 1.5 * span};
  const answer = await get(path, {...identity(), ...stretch, ...more});
  return turn === opened ? answer : null;
}

const loadTrace = coalesced(async () => {
  const points = Math.min(2 * plotWidth(byId("trace")), 10000);
  const trace = await fetchAround("trace", state.traceView, {points});
  if (!trace) return;
  for (const name in trace.series) trace.series[name] = unpack(trace.series[name]);
  state.trace = trace;
  draw();
});

export const loadStrip = coalesced(async () => {
  if (!state.record.has_ecg) return;
  const view = state.stripView;
  const strip = await fetchAround("strip", view, {first_lead: state.firstLead});
  if (!strip) return;
  strip.fetal_ecg = [strip.fetal_ecg];
  for (const group of ["leads", "without_mother", "fetal_ecg"]) strip[group] = strip[group].map(unpack);
  state.strip = strip;
  state.scales ??= fittedScales(strip);
  setText("pruned", strip.note);
  draw();
  Object.assign(byId("strip").dataset, view);  // lets browser tests see what is drawn
});

export const loadDoubts = coalesced(async () => {
  const turn = opened, doubts = await get("doubts", identity());
  if (turn !== opened) return;
  state.doubts = doubts;
  byId("doubt").textContent = `Doubtful places: ${doubts.length || "none"}`;
  draw();
});

export const isInView = (time, {start, span} = state.stripView) => time >= start && time <= start + span;

/** Clear a selection that is out of view, so that no edit acts on something unseen. */
function dropHiddenSelection() {
  if (state.selected !== null && !isInView(state.selected)) state.selected = null;
  if (state.range?.some(time => !isInView(time, state[state.rangeView]))) state.range = null;
}

export const canUndo = () => state.record.edits.some(edit => edit.applied && edit.author === state.record.author);

export function draw() {
  if (byId("record").hidden) return;
  dropHiddenSelection();
  drawTrace(byId("trace"), state);
  if (state.record.has_ecg) drawStrip(byId("strip"), state);
  const {record} = state, button = action => document.querySelector(`[data-action=${action}]`);
  button("remove").disabled = state.selected === null;
  const beat = state.strip?.beats.find(each => each.time_s === state.selected);
  Object.assign(byId("relabel"), {disabled: state.selected === null, value: beat?.label ?? ""});
  button("usable").disabled = button("unusable").disabled = !state.range;
  button("undo").disabled = !canUndo();
  button("reviewed").disabled = record.is_reviewed;
  button("nextLeads").hidden = record.leads.length <= record.leads_shown;
}

/** Save an edit of the open record. `then` gets its entry in the log. */
export function save(edit, then) {
  const turn = opened, place = identity();
  let {revision, result} = state.record;
  const isOpen = () => state.record.record === place.name && state.record.label === place.label;
  const show = record => {
    if (!isOpen()) return;
    if (record.cannot_show) {
      state.record.revision = record.revision;
      return showAlert({message: `The edit is saved, but can't be shown. ${record.cannot_show}`});
    }
    state.record = record;
    showPanel(record, goTo, save);
    draw();
    Promise.all([loadStrip(), loadTrace()]).then(loadDoubts);
    loadRhythm();
  };
  saving.save({
    basis() {
      if (isOpen()) ({revision, result} = state.record);  // after the edits queued before this one
      return {...place, revision, result};
    },
    show,
    reload: () => get("record", place).then(show, showError),
  }, edit, entry => entry && turn === opened && then?.(entry));
}

const resizing = new ResizeObserver(draw);
for (const id of ["trace", "strip"]) resizing.observe(byId(id));
