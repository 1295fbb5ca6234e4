// The mouse, the keys and the buttons of a record.

import {byId, clamp, closeAlert} from "./page.js";
import {plotWidth, timeAt} from "./paper.js";
import {
  canUndo, centre, draw, goTo, isInView, loadDoubts, loadStrip, save, setStrip, setTrace, showNextRecord,
  showView, state,
} from "./record.js";
import {settled} from "./saving.js";
import {fittedScales, onBeatLane} from "./strip.js";

const ZOOM = 1.5, NUDGE_S = 0.002;
const SNAP_PIXELS = 2, SNAP_S = {least: 0.004, most: 0.012};
const NEAR_PIXELS = 9, DRAG_PIXELS = 4;
const strip = byId("strip"), trace = byId("trace");
const charts = new Map([
  [strip, {view: () => state.stripView, set: setStrip}],
  [trace, {view: () => state.traceView, set: setTrace}],
]);
let pointerX = null;  // while the pointer is over the strip
let choices = 0;  // counts selections, so that a late response doesn't override a newer one

function zoom(canvas, factor, about = centre()) {
  const {view, set} = charts.get(canvas), {start, span} = view();
  const share = (about - start) / span;
  set(start, span * factor);  // which may limit the span
  set(about - share * view().span, view().span);
}

const pan = share => goTo(centre() + share * state.stripView.span);

function panTrace(share) {
  const {start, span} = state.traceView;
  setTrace(start + share * span, span);
  goTo(centre() + share * span);
}

function scale(factor) {
  state.gain = clamp(state.gain * factor, 1 / 50, 50);
  draw();
}

function select(time) {
  choices++;
  Object.assign(state, {selected: time, lastRemoved: null, range: null});
  draw();
}

function stepBeat(direction) {
  const from = [state.selected, state.lastRemoved].find(time => time !== null && isInView(time)) ?? centre();
  const times = state.strip.beats.map(beat => beat.time_s);
  const time = direction > 0 ? times.find(each => each > from) : times.findLast(each => each < from);
  if (time === undefined) return;
  if (!isInView(time)) goTo(time);
  select(time);
}

/** Step to the next or previous doubt, from the one in view or else from the strip's start. */
async function stepDoubt(direction) {
  if (!state.doubts) await loadDoubts();
  const {doubts, doubt, stripView: {start, span}} = state;
  const isShown = doubt && doubt.middle_s >= start && doubt.middle_s <= start + span;
  const from = isShown ? doubt.middle_s : start;
  const next = direction > 0
    ? doubts.find(each => each.middle_s > from)
    : doubts.findLast(each => each.middle_s < from);
  byId("doubt").textContent = next
    ? `${doubts.indexOf(next) + 1} of ${doubts.length}: ${next.reasons.join(", ")}`
    : `No ${direction > 0 ? "later" : "earlier"} doubtful place.`;
  if (!next) return;
  state.doubt = next;
  goTo(next.middle_s);
}

/** Put a beat on the nearest peak; with a modifier key, exactly where the pointer is. */
function place(edit, {shiftKey, altKey}) {
  const reach = clamp(SNAP_PIXELS * state.stripView.span / plotWidth(strip), SNAP_S.least, SNAP_S.most);
  select(null);
  const choice = choices;
  save({...edit, snap_s: shiftKey || altKey ? 0 : reach}, ({time_s, until_s}) => {
    if (choice === choices && !state.range) select(until_s ?? time_s);
  });
}

const add = (time_s, event) => isInView(time_s) && place({kind: "add", time_s}, event);

function nudge(step) {
  const time_s = state.selected;
  if (time_s === null || !isInView(time_s + step)) return;
  save({kind: "move", time_s, until_s: time_s + step});
  select(time_s + step);
}

function relabel(label) {
  if (label && state.selected !== null) save({kind: "label", time_s: state.selected, target: label});
}

byId("relabel").addEventListener("change", ({target}) => {
  relabel(target.value);
  target.blur();  // so that the keys act on the strip again
});

function markRange(kind) {
  if (state.range) save({kind, time_s: state.range[0], until_s: state.range[1]});
  select(null);
}

const ACTIONS = {
  switchView: () => showView(byId("rhythm").hidden ? "rhythm" : "charts"),
  nextDoubt: () => stepDoubt(1),
  previousDoubt: () => stepDoubt(-1),
  zoomIn: () => zoom(state.record.has_ecg ? strip : trace, 1 / ZOOM),
  zoomOut: () => zoom(state.record.has_ecg ? strip : trace, ZOOM),
  nextRecord: showNextRecord,
  remove() {
    const time_s = state.selected;
    if (time_s === null) return;
    save({kind: "remove", time_s});
    select(null);
    state.lastRemoved = time_s;
  },
  unusable: () => markRange("unusable"),
  usable: () => markRange("usable"),
  undo() {
    if (!canUndo() && !settled()) return;
    save({kind: "undo"}, ({time_s, kind}) => time_s === null || kind === "mark" || isInView(time_s) || goTo(time_s));
    select(null);
  },
  reviewed: () => (!state.record.is_reviewed || settled()) && save({kind: "reviewed"}),
  nextLeads() {
    const next = state.firstLead + state.record.leads_shown;
    state.firstLead = next < state.record.leads.length ? next : 0;
    loadStrip();
  },
};

const KEYS = {
  n: ACTIONS.nextDoubt, p: ACTIONS.previousDoubt, l: ACTIONS.nextLeads, j: ACTIONS.nextRecord,
  u: ACTIONS.unusable, z: ACTIONS.undo, r: ACTIONS.reviewed, w: ACTIONS.switchView,
  ...Object.fromEntries([..."1234567"].map((key, n) => [key, () => relabel(state.record.beat_labels[n])])),
  delete: ACTIONS.remove, backspace: ACTIONS.remove,
  a: event => add(pointerX === null ? centre() : timeAt(strip, pointerX, state.stripView), event),
  ",": () => stepBeat(-1), ".": () => stepBeat(1), escape: () => select(null),
  arrowleft: () => pan(-0.25), arrowright: () => pan(0.25),
  pageup: () => pan(-1), pagedown: () => pan(1),
  home: () => goTo(0), end: () => goTo(state.record.duration),
  "+": ACTIONS.zoomIn, "=": ACTIONS.zoomIn, "-": ACTIONS.zoomOut,
  "]": () => zoom(trace, 1 / 2), "[": () => zoom(trace, 2),
  arrowup: () => scale(ZOOM), arrowdown: () => scale(1 / ZOOM),
  0() {
    Object.assign(state, {scales: fittedScales(state.strip), gain: 1});
    draw();
  },
};
// With no ECG, the trace stands in for the strip.
const TRACE_KEYS = {
  ...Object.fromEntries([..."npuzrj[]+=-", "home", "end", "escape"].map(key => [key, KEYS[key]])),
  f: ACTIONS.usable,
  arrowleft: () => panTrace(-0.25), arrowright: () => panTrace(0.25),
  pageup: () => panTrace(-1), pagedown: () => panTrace(1),
};
const WITHOUT_THE_STRIP = ["w", "z", "r", "j"];
const SHIFT_KEYS = {arrowleft: () => nudge(-NUDGE_S), arrowright: () => nudge(NUDGE_S)};

addEventListener("keydown", event => {
  const key = event.key.toLowerCase(), hasEcg = state.record?.has_ecg;
  const action = hasEcg ? event.shiftKey && SHIFT_KEYS[key] || KEYS[key] : TRACE_KEYS[key];
  const isCommand = (event.ctrlKey || event.metaKey) && !event.getModifierState("AltGraph");
  const isBrowserShortcut = isCommand ? key !== "z" || event.shiftKey : event.altKey && key.startsWith("arrow");
  if (key === "escape" && closeAlert()) return;
  if (event.target.matches("input, select")) return;
  if ((byId("charts").hidden || hasEcg && !state.strip) && !WITHOUT_THE_STRIP.includes(key)) return;
  if (byId("record").hidden || !action || isBrowserShortcut) return;
  event.preventDefault();
  if (!(event.repeat && "ajzrw1234567".includes(key))) action(event);  // a held key must not undo everything
});

for (const button of document.querySelectorAll("[data-action]")) {
  button.addEventListener("click", () => ACTIONS[button.dataset.action]());
}

function beatNear(time) {
  const reach = NEAR_PIXELS * state.stripView.span / plotWidth(strip);
  const distance = beat => Math.abs(beat.time_s - time);
  const near = (state.strip?.beats ?? []).filter(beat => distance(beat) < reach);
  return near.sort((a, b) => distance(a) - distance(b))[0]?.time_s ?? null;
}

/** The move and end handlers for a drag that begins with this event. */
function gestureOf(canvas, event) {
  const {view, set} = charts.get(canvas), first = view(), from = timeAt(canvas, event.clientX, first);
  const inView = time => clamp(time, first.start, Math.min(first.start + first.span, state.record.duration));
  if (event.shiftKey) {
    return {move(to) {
      Object.assign(state, {range: [from, to].map(inView).sort((a, b) => a - b), selected: null});
      state.rangeView = canvas === strip ? "stripView" : "traceView";
      draw();
    }};
  }
  const beat = canvas === strip ? beatNear(from) : null;
  if (beat !== null && (beat === state.selected || onBeatLane(strip, state.record, event.offsetY))) {
    return {
      move(to) {
        state.dragged = to;
        select(beat);
      },
      end: (to, up) => place({kind: "move", time_s: beat, until_s: inView(to)}, up),
    };
  }
  return {move: to => set(first.start + from - to, first.span)};
}

for (const [canvas, {view, set}] of charts) {
  canvas.addEventListener("pointerdown", down => {
    if (down.button !== 0) return;
    const first = view(), gesture = gestureOf(canvas, down);
    const time = event => timeAt(canvas, event.clientX, first);
    let moved = false;
    canvas.setPointerCapture(down.pointerId);
    canvas.onpointermove = event => {
      moved ||= Math.abs(event.clientX - down.clientX) > DRAG_PIXELS;
      if (moved) gesture.move(time(event));
    };
    canvas.onpointerup = canvas.onpointercancel = event => {
      canvas.onpointermove = canvas.onpointerup = canvas.onpointercancel = state.dragged = null;
      if (event.type === "pointercancel") draw();
      else if (moved) gesture.end?.(time(event), event);
      else if (canvas === trace) goTo(time(event));
      else select(beatNear(time(event)));
    };
  });
  canvas.addEventListener("wheel", event => {
    event.preventDefault();
    const {deltaX, deltaY} = event, {start, span} = view();
    if (event.shiftKey) scale(2 ** (-(deltaY || deltaX) / 300));
    else if (Math.abs(deltaX) > Math.abs(deltaY)) set(start + span * deltaX / plotWidth(canvas), span);
    else zoom(canvas, 2 ** (deltaY / 300), timeAt(canvas, event.clientX, view()));
  }, {passive: false});
}
strip.addEventListener("dblclick", event => add(timeAt(strip, event.clientX, state.stripView), event));
strip.addEventListener("pointermove", event => pointerX = event.clientX);
strip.addEventListener("pointerleave", () => pointerX = null);
