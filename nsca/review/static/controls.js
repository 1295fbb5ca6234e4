// The mouse, the keys and the buttons of a record.

import {byId, clamp} from "./page.js";
import {plotWidth, timeAt} from "./paper.js";
import {centre, draw, goTo, loadDoubts, loadStrip, save, setStrip, setTrace, state} from "./record.js";
import {fittedScales, onBeatLane} from "./strip.js";

const ZOOM = 1.5, NUDGE_S = 0.002, SNAP_S = 0.06;
const NEAR_PIXELS = 9, DRAG_PIXELS = 4;
const strip = byId("strip"), trace = byId("trace");
const charts = new Map([
  [strip, {view: () => state.stripView, set: setStrip}],
  [trace, {view: () => state.traceView, set: setTrace}],
]);
let pointerX = null;  // while the pointer is over the strip

function zoom(canvas, factor, about = centre()) {
  const {view, set} = charts.get(canvas), {start, span} = view();
  const share = (about - start) / span;
  set(start, span * factor);  // which may limit the span
  set(about - share * view().span, view().span);
}

const pan = share => goTo(centre() + share * state.stripView.span);

function scale(factor) {
  state.gain = clamp(state.gain * factor, 1 / 50, 50);
  draw();
}

function select(time) {
  Object.assign(state, {selected: time, range: null});
  draw();
}

function stepBeat(direction) {
  const {start, span} = state.stripView, inView = time => time > start && time < start + span;
  const from = state.selected !== null && inView(state.selected) ? state.selected : centre();
  const times = state.strip.beats.map(beat => beat.time_s);
  const time = direction > 0 ? times.find(each => each > from) : times.findLast(each => each < from);
  if (time === undefined) return;
  select(time);
  if (!inView(time)) goTo(time);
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

const add = time => save(() => ({kind: "add", time_s: time, snap_s: SNAP_S}));

const nudge = step => save(() =>
  state.selected !== null && {kind: "move", time_s: state.selected, until_s: state.selected + step});

const ACTIONS = {
  nextDoubt: () => stepDoubt(1),
  previousDoubt: () => stepDoubt(-1),
  zoomIn: () => zoom(strip, 1 / ZOOM),
  zoomOut: () => zoom(strip, ZOOM),
  remove: (time_s = state.selected) => time_s !== null && save(() => ({kind: "remove", time_s})),
  unusable: (range = state.range) =>
    range && save(() => ({kind: "unusable", time_s: range[0], until_s: range[1]})),
  undo: () => save(() => state.record.edits.length && {kind: "undo"}),
  reviewed: () => save(() => state.record.edits.at(-1)?.kind !== "reviewed" && {kind: "reviewed"}),
  nextLeads() {
    const next = state.firstLead + state.record.leads_shown;
    state.firstLead = next < state.record.leads.length ? next : 0;
    loadStrip();
  },
};

const KEYS = {
  n: ACTIONS.nextDoubt, p: ACTIONS.previousDoubt, l: ACTIONS.nextLeads,
  u: ACTIONS.unusable, z: ACTIONS.undo, r: ACTIONS.reviewed,
  delete: ACTIONS.remove, backspace: ACTIONS.remove,
  a: () => add(pointerX === null ? centre() : timeAt(strip, pointerX, state.stripView)),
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
const SHIFT_KEYS = {arrowleft: () => nudge(-NUDGE_S), arrowright: () => nudge(NUDGE_S)};

addEventListener("keydown", event => {
  const key = event.key.toLowerCase(), action = event.shiftKey && SHIFT_KEYS[key] || KEYS[key];
  const isCommand = (event.ctrlKey || event.metaKey) && !event.getModifierState("AltGraph");
  const isBrowsers = isCommand ? key !== "z" || event.shiftKey : event.altKey && key.startsWith("arrow");
  if (byId("record").hidden || !state.strip || !action || isBrowsers) return;
  event.preventDefault();
  if (!(event.repeat && "azr".includes(key))) action();  // a held key must not undo everything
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
  const inRecord = time => clamp(time, 0, state.record.duration);
  if (event.shiftKey) {
    return {move(to) {
      Object.assign(state, {range: [from, to].map(inRecord).sort((a, b) => a - b), selected: null});
      draw();
    }};
  }
  const beat = canvas === strip ? beatNear(from) : null;
  if (beat !== null && (beat === state.selected || onBeatLane(strip, event.offsetY))) {
    return {
      move(to) {
        state.dragged = to;
        select(beat);
      },
      end: to => save(() => ({kind: "move", time_s: beat, until_s: inRecord(to), snap_s: SNAP_S})),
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
      else if (moved) gesture.end?.(time(event));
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
strip.addEventListener("dblclick", event => add(timeAt(strip, event.clientX, state.stripView)));
strip.addEventListener("pointermove", event => pointerX = event.clientX);
strip.addEventListener("pointerleave", () => pointerX = null);
