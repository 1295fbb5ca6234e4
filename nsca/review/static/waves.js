// The wave marks on the average beat: drag one, type its time, or set one that is missing.

import {figure, valueAt} from "./figure.js";
import {byId, element} from "./page.js";

const DRAG_PIXELS = 3;

export function showWaves({waves, marks}, save) {
  const focused = byId("marks").contains(document.activeElement) && document.activeElement.id;
  byId("no-waves").hidden = Boolean(waves);
  byId("waves").replaceChildren(...waves ? [figure(waves)] : []);
  byId("marks").replaceChildren();
  if (!waves) return;
  const plot = byId("waves").querySelector(".plot"), [low, high] = waves.x;
  const set = (name, ms) => save({kind: "mark", target: name, time_s: Math.round(ms) / 1000});
  const under = event => valueAt(plot, waves, event.clientX);

  function handle({name, title, lag_s, edited}, row) {
    const node = element("div", {className: `mark row-${row % 2}${edited ? " edited" : ""}`},
      element("span", {}, title));
    const put = ms => node.style.left = `${100 * (ms - low) / (high - low)}%`;
    node.dataset.mark = name;
    node.onpointerdown = down => {
      if (down.button !== 0 || plot.onclick) return;
      const held = under(down) - 1000 * lag_s, to = event => under(event) - held;
      node.setPointerCapture(down.pointerId);
      node.onpointermove = event => put(to(event));
      node.onpointerup = node.onpointercancel = up => {
        node.onpointermove = node.onpointerup = node.onpointercancel = null;
        if (up.type === "pointerup" && Math.abs(up.clientX - down.clientX) > DRAG_PIXELS) set(name, to(up));
        else put(1000 * lag_s);
      };
    };
    put(1000 * lag_s);
    return node;
  }

  /** The next click on the chart sets this mark. */
  function arm({name}, button) {
    const wasArmed = button.ariaPressed === "true";
    for (const each of byId("marks").querySelectorAll("button")) each.ariaPressed = null;
    button.ariaPressed = String(!wasArmed);
    plot.onclick = wasArmed ? null : event => set(name, under(event));
    plot.classList.toggle("armed", !wasArmed);
  }

  function field(mark) {
    const {name, title, lag_s} = mark, isSet = lag_s !== null, unset = () => save({kind: "unmark", target: name});
    const input = element("input", {id: `mark-${name}`, type: "number", value: isSet ? Math.round(1000 * lag_s) : ""});
    input.onchange = () => input.validity.badInput || (input.value ? set(name, Number(input.value)) : unset());
    const button = element("button", {ariaLabel: `${isSet ? "Clear" : "Set"} ${title}`}, isSet ? "Clear" : "Set");
    button.onclick = isSet ? unset : () => arm(mark, button);
    return element("span", {}, element("label", {}, `${title} `, input), button);
  }

  plot.append(...marks.map((mark, row) => mark.lag_s === null ? "" : handle(mark, row)));
  byId("marks").append(...marks.map(field));
  if (focused) byId(focused).focus();
}
