// Builds the page from elements and text nodes. No string is ever read as HTML, so a caller's text stays text.

/** @typedef {Node | string | number | null | undefined | false} Child */
/** @typedef {Record<string, string | number>} Attributes */
/** @typedef {"good" | "warn" | "bad"} Level */

/**
 * @template {Element} Made
 * @param {Made} made
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function filled(made, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  for (const child of children) {
    if (child || child === 0) made.append(child instanceof Node ? child : String(child));
  }
  return made;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

/**
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * Replaces what `parent` holds. What has not changed is left alone, and a link keeps the keyboard's focus.
 * @param {HTMLElement} parent
 * @param {Child[]} children
 */
export function update(parent, ...children) {
  const fresh = Array.from(html("div", {}, ...children).childNodes);
  const old = parent.childNodes;
  if (fresh.length === old.length && fresh.every((node, place) => node.isEqualNode(old[place]))) return;
  const focused = document.activeElement;
  const target = focused instanceof HTMLAnchorElement && parent.contains(focused) ? focused : null;
  const alike = () => Array.from(parent.querySelectorAll("a")).filter((link) => target && link.href === target.href);
  const place = target ? alike().indexOf(target) : 0;
  parent.replaceChildren(...fresh);
  const same = alike()[place];
  if (same) same.focus({ preventScroll: true });
}

/** @param {Level} level */
export function sign(level) {
  return { good: "✓", warn: "▲", bad: "✕" }[level];
}

/**
 * A state is always told by a sign and a word, as well as by its colour.
 * @param {Level} level
 * @param {string} text
 */
export function state(level, text) {
  return html("span", { class: `state ${level}` }, html("span", { "aria-hidden": "true" }, `${sign(level)} `), text);
}

/**
 * @param {string} title
 * @param {Child[]} children
 */
export function section(title, ...children) {
  return html("section", {}, html("h2", {}, title), ...children);
}

/**
 * @param {string[]} headings
 * @param {Child[][]} rows
 */
export function table(headings, rows) {
  /** @param {Child} value @param {number} column */
  const cell = (value, column) =>
    html("td", { "data-heading": headings[column], class: value || value === 0 ? "" : "blank" },
      html("span", { class: "cell" }, value));
  return html("div", { class: "scroll" }, html("table", {},
    html("thead", {}, html("tr", {}, ...headings.map((heading) => html("th", { scope: "col" }, heading)))),
    html("tbody", {}, ...rows.map((row) => html("tr", {}, ...row.map(cell))))));
}

/**
 * A list of names and values, without those that have no value.
 * @param {[string, Child][]} pairs
 */
export function facts(pairs) {
  const known = pairs.filter(([, value]) => value);
  return html("dl", {}, ...known.flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]));
}

/**
 * @param {string} label
 * @param {HTMLElement} input
 */
export function field(label, input) {
  return html("label", {}, label, input);
}

/**
 * @param {Attributes} attributes
 * @param {[string, string][]} options each a value and its text
 * @param {string} chosen it is added if it is not among them, as when a URL has given it
 */
export function choice(attributes, options, chosen) {
  const all = options.some(([value]) => value === chosen) ? options : [...options, [chosen, chosen]];
  const select = html("select", attributes, ...all.map(([value, text]) => html("option", { value }, text)));
  select.value = chosen;
  return select;
}

/**
 * @param {() => void} submit
 * @param {Child[]} children
 */
export function form(submit, ...children) {
  const made = html("form", {}, ...children);
  made.addEventListener("submit", (event) => {
    event.preventDefault();
    submit();
  });
  return made;
}

/** @param {unknown} error */
export function errorText(error) {
  return html("p", { class: "error", role: "alert" }, `${sign("bad")} `, error instanceof Error ? error.message : String(error));
}
