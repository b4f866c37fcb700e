// Building elements. Text only ever becomes a text node.

export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "value" || name === "checked") element[name] = value;
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, ...children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((own) => own || own === 0));
  return element;
}

// A live region would be read out again for an equal text.
export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export const row = (...children) => h("div", { class: "row" }, children);
export const hint = (text) => text && h("small", {}, text);
export const labelled = (text, control) => h("label", {}, text, " ", control);
export const count = (n, unit) => `${n.toLocaleString("en")} ${unit}${Number(n) === 1 ? "" : "s"}`;

// Unlike a disabled one, an unavailable button keeps the keyboard's focus.
export function button(text, onclick, attributes = {}) {
  const guarded = (event) => event.currentTarget.ariaDisabled !== "true" && onclick();
  return h("button", { type: "button", onclick: guarded, ...attributes }, text);
}

// `options` are pairs of a value and its text.
export function select(options, value, onchange, attributes = {}) {
  const items = options.map(([own, text]) => h("option", { value: own, selected: own === value }, text));
  return h("select", { onchange: (event) => onchange(event.target.value), ...attributes }, items);
}

export function table({ columns, rows, prose }) {
  const head = h("tr", {}, columns.map((name, at) => h("th", { scope: "col", class: prose[at] && "prose" }, name)));
  const body = rows.map((cells) => h("tr", {}, cells.map((cell, at) => h("td", { class: prose[at] && "prose" }, cell))));
  return h("div", { class: "table long" }, h("table", {}, h("thead", {}, head), h("tbody", {}, body)));
}

export function download(name, blob) {
  const link = h("a", { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
