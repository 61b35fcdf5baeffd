// Building and updating elements. Text only ever enters as text nodes, so a name is never markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    // The page's policy forbids style attributes, but not the style object.
    if (name === "style") element.style.cssText = value;
    else element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export const byId = (id) => document.getElementById(id);
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Changes only what differs, so that focus, scrolling and a click in progress survive a push. */
export function show(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((node, index) => {
    const shown = parent.childNodes[index];
    if (!shown) parent.append(node);
    else if (shown.nodeName !== node.nodeName) shown.replaceWith(node);
    else if (!shown.isEqualNode(node)) update(shown, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(shown, node) {
  if (node instanceof Text) {
    shown.data = node.data;
    return;
  }
  for (const name of shown.getAttributeNames()) if (!node.hasAttribute(name)) shown.removeAttribute(name);
  fill(shown, Object.fromEntries([...node.attributes].map(({ name, value }) => [name, value])), []);
  show(shown, [...node.childNodes]);
}
