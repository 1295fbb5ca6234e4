// The wave marks on the average beat: drag one, type its time, or set one that is missing.

import {figure, valueAt} from "./figure.js";
import {byId, element, showAlert} from "./page.js";

const DRAG_PIXELS = 3;

export function showWaves({waves, marks}, save) {
  byId("no-waves").hidden = Boolean(waves);
  byId("waves").replaceChildren(...waves ? [figure(waves)] : []);
  byId("marks").hidden = !waves;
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

  /** A field is made once and then updated, so that a save doesn't swallow a click or typing. */
  function update(mark) {
    const {name, title, lag_s} = mark, isSet = lag_s !== null, unset = () => save({kind: "unmark", target: name});
    if (!byId(`mark-${name}`)) {
      const input = element("input", {id: `mark-${name}`, onkeydown: ({key}) => key === "Enter" && input.blur()});
      byId("marks").append(element("span", {}, element("label", {}, `${title} `, input), element("button")));
    }
    const input = byId(`mark-${name}`), button = input.parentElement.nextSibling;
    const shown = isSet ? String(Math.round(1000 * lag_s)) : "";
    if (input !== document.activeElement) input.value = shown;
    input.onchange = () => {
      const typed = input.value.trim().replace("−", "-").replace(",", ".");
      if (!typed) unset();
      else if (Number.isFinite(Number(typed))) set(name, Number(typed));
      else showAlert({message: `Give the ${title} as a number of ms from the R peak.`});
      input.value = shown;  // until it is saved
    };
    Object.assign(button, {ariaLabel: `${isSet ? "Clear" : "Set"} ${title}`, ariaPressed: null});
    if (button.textContent !== (isSet ? "Clear" : "Set")) button.textContent = isSet ? "Clear" : "Set";
    button.onclick = isSet ? unset : () => arm(mark, button);
  }

  plot.append(...marks.map((mark, row) => mark.lag_s === null ? "" : handle(mark, row)));
  marks.forEach(update);
}
