// Builds and updates the page. Strings only ever become text nodes, so no name can become markup.

const SVG_TAGS = new Set(["svg", "path", "line", "text"]);

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** An element. Attributes and children that are false or missing are left out. */
export function h(tag, attributes = {}, ...children) {
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node[name] = value;
    else if (value !== false && value !== undefined) node.setAttribute(name, value);
  }
  node.append(...present(children));
  return node;
}

/** Changes only what differs, so that focus, selection and scrolling outlast a refresh. */
export function show(parent, ...children) {
  const wanted = [...h("div", {}, children).childNodes];
  wanted.forEach((next, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(next);
    else if (old.nodeName !== next.nodeName) old.replaceWith(next);
    else if (old.nodeType === Node.TEXT_NODE) old.data === next.data || (old.data = next.data);
    else update(old, next);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(old, next) {
  for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of next.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  old.onclick = next.onclick;
  show(old, [...next.childNodes]);
}

/** A user's text, with the characters spelt out that would hide or reorder what stands around them. */
export const plain = (text) =>
  text.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);

export const name = (text) => h("bdi", {}, plain(text));

export const encodePath = (path) => path.split("/").map(encodeURIComponent).join("/");

export const fileLink = (path, ...children) => h("a", { href: `#/files${encodePath(path)}` }, children);

/** `tone` is good, warn, bad or quiet. The word carries the meaning, and the colour repeats it. */
export const badge = (tone, word) => h("span", { class: `badge ${tone}` }, word);

export const meter = (value, max, label, tone = "") =>
  h("progress", { value, max: max || 1, class: tone, "aria-label": label });

export const note = (...text) => h("p", { class: "quiet" }, text);

/** `columns` maps each heading to the class of its cells. */
export function table(columns, rows) {
  const classes = Object.values(columns);
  const heads = Object.keys(columns).map((head, at) => h("th", { scope: "col", class: classes[at] }, head));
  const body = rows.map((cells) => h("tr", {}, cells.map((cell, at) => h("td", { class: classes[at] }, cell))));
  return h("table", {}, h("thead", {}, h("tr", {}, heads)), h("tbody", {}, body));
}

export const count = (number) => number.toLocaleString("en");

export const counted = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;

export function bytes(size) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
  let unit = 0;
  for (; size >= 1024 && unit < units.length - 1; unit++) size /= 1024;
  return `${Number(size.toFixed(size < 100 ? 1 : 0))}\u00a0${units[unit]}`;
}

export function duration(ms) {
  const [size, unit] = [[86400e3, "d"], [3600e3, "h"], [60e3, "min"]].find(([size]) => ms >= 2 * size) ?? [1e3, "s"];
  return `${Number((ms / size).toFixed(ms < 1e3 ? 1 : 0))}\u00a0${unit}`;
}
