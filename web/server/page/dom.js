// Building elements. A string always becomes a text node, so users' text stays text.

export const $ = (id) => document.getElementById(id);

/** h("a.row", {href, "--c": colour}, ...children). Attributes and children that are null or false are left out. */
export function h(kind, attributes, ...children) {
  const [name, ...classes] = kind.split(".");
  const element = document.createElement(name);
  if (classes.length) element.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes ?? {})) {
    if (value == null || value === false) continue;
    if (key.startsWith("--")) element.style.setProperty(key, value);
    else if (key.startsWith(".")) element.classList.add(key.slice(1));
    else element.setAttribute(key, value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

/** Changes only what differs, so that focus, selection and a click in progress survive an update. */
export function show(parent, ...children) {
  patch(parent, present(children).map((child) => (child instanceof Node ? child : new Text(child))));
}

function patch(parent, wanted) {
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.isEqualNode(node)) return;
    else if (node.id && node.id === old.id) become(old, node);
    else if (node instanceof Element && old.cloneNode().isEqualNode(node.cloneNode())) patch(old, [...node.childNodes]);
    else old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

/** An element with an id stays the same element when its attributes change. */
function become(old, node) {
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) old.setAttribute(name, value);
  patch(old, [...node.childNodes]);
}

/** The address of a part of the page. An unknown location is the empty name. */
export const link = (key, value) => `#${new URLSearchParams({ [key]: value ?? "" })}`;
