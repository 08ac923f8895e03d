// Elements are built from values, never from markup, so a router's name stays text.

const svgTags = new Set(['svg', 'path', 'text']);
const handlers = ['onclick', 'oninput', 'onchange', 'onsubmit'];

// el makes an element. The attribute "key" tells it from its siblings when a list changes.
export function el(tag, attributes, ...children) {
  const node = svgTags.has(tag) ? document.createElementNS('http://www.w3.org/2000/svg', tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name === 'key' || handlers.includes(name)) {
      node[name] = value;
    } else if (value !== false && value != null) {
      node.setAttribute(name, value === true ? '' : value);
    }
  }
  // What is left out still takes its place, so that its siblings keep theirs.
  node.append(...children.flat().map(child => child || ''));
  return node;
}

// show gives parent these children. It reuses what is there, so that focus, scrolling and typed text survive.
export function show(parent, ...children) {
  const focused = document.activeElement;
  patchChildren(parent, children);
  if (focused?.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

function patchChildren(parent, wanted) {
  const held = new Map([...parent.childNodes].map((node, i) => [node.key ?? i, node]));
  const nodes = wanted.map((want, i) => {
    const old = held.get(want.key ?? i);
    held.delete(want.key ?? i);
    return old?.nodeName === want.nodeName ? patch(old, want) : want;
  });
  const kept = new Set(nodes);
  [...parent.childNodes].filter(node => !kept.has(node)).forEach(node => node.remove());
  nodes.forEach((node, i) => {
    if (parent.childNodes[i] !== node) parent.insertBefore(node, parent.childNodes[i] ?? null);
  });
}

function patch(old, want) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== want.data) old.data = want.data;
    return old;
  }
  old.getAttributeNames().filter(name => !want.hasAttribute(name)).forEach(name => old.removeAttribute(name));
  for (const { name, value } of want.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  handlers.forEach(name => { old[name] = want[name]; });
  patchChildren(old, [...want.childNodes]);
  return old;
}

export const byId = id => document.getElementById(id);
