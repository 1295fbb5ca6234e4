// One record: what is in view, the data for it, and saving edits.

import {byId, clamp, coalesced, get, keepAddress, post, setText, showError} from "./page.js";
import {showPanel} from "./panel.js";
import {plotWidth, unpack} from "./paper.js";
import {drawStrip, fittedScales} from "./strip.js";
import {drawTrace} from "./trace.js";

const STRIP_S = {least: 1, usual: 6, most: 60}, TRACE_S = {least: 20, usual: 1800};
const ADDRESS_DELAY_MS = 200;  // browsers limit how often the address may change

/** A view is {start, span} in seconds. `selected`, `dragged` and `range` are times, or null. */
export const state = {record: null};
let opened = 0, saving = Promise.resolve(), unsaved = 0, addressTimer;

const identity = () => ({label: state.record.label, name: state.record.record});

export async function showRecord(place) {
  const turn = ++opened;
  await saving;
  const record = await get("record", {label: place.label ?? "", name: place.record});
  if (turn !== opened || !byId("list").hidden) return;
  Object.assign(state, {
    record, trace: null, strip: null, scales: null, doubts: null, doubt: null,
    selected: null, dragged: null, range: null, firstLead: 0, gain: 1,
    stripView: {start: 0, span: 1}, traceView: {start: 0, span: 1},
  });
  byId("record").hidden = false;
  byId("saved").textContent = `Editing as ${record.author}`;
  showPanel(record, goTo);
  setTrace(0, TRACE_S.usual);
  const span = Number(place.span) || STRIP_S.usual;
  await setStrip((Number(place.t) || 0) - span / 2, span);
  await loadDoubts();
}

export const centre = () => state.stripView.start + state.stripView.span / 2;

export const goTo = time => setStrip(time - state.stripView.span / 2, state.stripView.span);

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
  addressTimer = setTimeout(() => {
    const {label, record} = state.record;
    if (byId("record").hidden) return;
    keepAddress({label, record, t: centre().toFixed(2), span: Number(view.span.toFixed(2))});
  }, ADDRESS_DELAY_MS);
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
  const view = state.stripView;
  const strip = await fetchAround("strip", view, {first_lead: state.firstLead});
  if (!strip) return;
  strip.fetal_ecg = [strip.fetal_ecg];
  for (const group of ["leads", "without_mother", "fetal_ecg"]) strip[group] = strip[group].map(unpack);
  state.strip = strip;
  state.scales ??= fittedScales(strip);
  setText("pruned", strip.note);
  draw();
  Object.assign(byId("strip").dataset, view);  // what is on screen, for programs that watch it
});

export const loadDoubts = coalesced(async () => {
  const turn = opened, doubts = await get("doubts", identity());
  if (turn !== opened) return;
  state.doubts = doubts;
  byId("doubt").textContent = `Doubtful places: ${doubts.length || "none"}`;
  draw();
});

export function draw() {
  if (byId("record").hidden) return;
  drawTrace(byId("trace"), state);
  drawStrip(byId("strip"), state);
  const {record} = state, button = action => document.querySelector(`[data-action=${action}]`);
  button("remove").disabled = state.selected === null;
  button("unusable").disabled = !state.range;
  button("undo").disabled = !record.edits.length;
  button("reviewed").disabled = record.edits.at(-1)?.kind === "reviewed";
  button("nextLeads").hidden = record.leads.length <= record.leads_shown;
}

/** Queue an edit. `describe` runs after earlier saves and returns the edit, or nothing to skip. */
export function save(describe) {
  unsaved++;
  saving = saving.then(async () => {
    const edit = describe();
    if (edit) await send(edit);
  }).catch(showError).finally(() => unsaved--);
}

async function send(edit) {
  setText("alert", "");
  byId("saved").textContent = "Saving…";
  try {
    state.record = await post("edits", {...identity(), revision: state.record.revision, ...edit});
    byId("saved").textContent = "Saved";
    const last = state.record.edits.at(-1);
    state.selected = {add: last?.time_s, move: last?.until_s}[edit.kind] ?? null;
    state.range = null;
  } catch (error) {
    byId("saved").textContent = "Not saved";
    showError(error);
    state.record = await get("record", identity());
  }
  showPanel(state.record, goTo);
  await Promise.all([loadStrip(), loadTrace()]);
  await loadDoubts();
}

new ResizeObserver(draw).observe(byId("strip"));
addEventListener("beforeunload", event => unsaved && event.preventDefault());
