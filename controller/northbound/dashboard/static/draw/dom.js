// Elements as plain values, and the one function that puts them on the page. Strings only ever become text nodes.

const SVG = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);

/** `tag` may carry classes, as in "span.pill.ok". Attributes named on... are handlers; `tip` is a tooltip. */
export function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const className = [...classes, attributes.class].filter(Boolean).join(" ");
  return { name, attributes: { ...attributes, class: className || null }, children };
}

/** Make these the element's content. Nodes are reused, so focus, hover and scrolling outlast an update. */
export function render(parent, ...content) {
  const wanted = content.flat(Infinity).filter(Boolean);
  let node = parent.firstChild;
  for (const child of wanted) {
    const isText = typeof child !== "object";
    if (!node || (isText ? node.nodeType !== Node.TEXT_NODE : !isSame(node, child))) {
      const made = isText ? document.createTextNode("") : createElement(child.name, parent);
      if (node) node.replaceWith(made);
      else parent.append(made);
      node = made;
    }
    if (!isText) {
      setAttributes(node, child.attributes);
      render(node, child.children);
    } else if (node.data !== String(child)) {
      node.data = child;
    }
    node = node.nextSibling;
  }
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

/** An element whose `key` has changed is made anew, and loses what the user had typed into it. */
const isSame = (node, child) => node.localName === child.name && node.rendered?.key === child.attributes.key;

function createElement(name, parent) {
  const isSvg = name === "svg" || parent.namespaceURI === SVG;
  return isSvg ? document.createElementNS(SVG, name) : document.createElement(name);
}

function setAttributes(node, attributes) {
  const before = node.rendered ?? {};
  for (const key in { ...before, ...attributes }) {
    const value = attributes[key] ?? null;
    if (value === (before[key] ?? null)) continue;
    if (key.startsWith("on") || key === "tip" || key === "key") node[key] = value;
    else if (key === "style") node.style.cssText = value ?? "";
    else if (value === null || value === false) node.removeAttribute(key);
    else node.setAttribute(key, value === true ? "" : value);
  }
  node.rendered = attributes;
}

/** Attributes that let the mouse and the keyboard choose an element that is no button. */
export function pressable(label, action) {
  const onkeydown = (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    action();
  };
  return { role: "button", tabindex: 0, "aria-label": label, onclick: action, onkeydown };
}

/** A `tip` is a function that gives lines of text, of which the first is the heading. */
export function enableTips() {
  const box = document.body.appendChild(document.createElement("div"));
  box.className = "tip";
  box.hidden = true;
  document.addEventListener("pointermove", (event) => {
    let node = event.target;
    while (node && !node.tip) node = node.parentNode;
    box.hidden = !node;
    if (!node) return;
    render(
      box,
      node
        .tip()
        .filter(Boolean)
        .map((line, index) => h(index ? "div" : "b", {}, line)),
    );
    box.style.left = `${Math.max(4, Math.min(event.clientX + 14, innerWidth - box.offsetWidth - 20))}px`;
    box.style.top = `${Math.min(event.clientY + 16, innerHeight - box.offsetHeight - 8)}px`;
  });
  document.documentElement.addEventListener("pointerleave", () => (box.hidden = true));
}
