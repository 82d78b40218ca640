"use strict";

// Children that are strings become text nodes, so nothing from the data is ever parsed as markup.
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const whole = (value) => (value == null ? "" : value.toLocaleString("en-US"));
// Rounded twice, so that a tiny negative number is not shown as -0.0.
const fixed = (digits) => (value) => (value == null ? "" : (+value.toFixed(digits)).toFixed(digits));
const percent = (value) => (value == null ? "" : `${+(100 * value).toPrecision(3)}%`);
const words = (name) => name.replaceAll("_", " ");
const sum = (values) => values.reduce((total, value) => total + value, 0);

function card(title, caption, ...children) {
  return html("section", { class: "card" }, html("h2", {}, title), caption && html("p", {}, caption), children);
}
