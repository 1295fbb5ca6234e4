// A chart that the server has drawn as SVG.

import {clamp, element} from "./page.js";

/** The server escapes all text in a chart, and the page's policy runs no script from one. */
export function figure({title, key, svg, labelled}) {
  const keys = Object.entries(key).map(([name, colour]) => {
    const swatch = element("i");
    swatch.style.background = colour;
    return element("span", {className: "quiet"}, swatch, name);
  });
  const drawing = new DOMParser().parseFromString(svg, "text/html").querySelector("svg");
  return element("figure", {className: labelled ? "labelled" : ""},
    element("figcaption", {}, title, ...keys), element("div", {className: "plot"}, drawing));
}

/** The value of the horizontal axis under a pointer. */
export function valueAt(plot, {x: [low, high]}, clientX) {
  const {left, width} = plot.getBoundingClientRect();
  return low + (high - low) * clamp((clientX - left) / width, 0, 1);
}
