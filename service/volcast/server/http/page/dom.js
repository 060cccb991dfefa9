// Builds elements. Strings only ever become text nodes, so no symbol can be read as markup.

/** el("td.number", {title: "…"}, "text", child). The properties are optional. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  if (children[0]?.constructor === Object) {
    const { style, ...properties } = children.shift();
    Object.assign(element, properties);
    Object.assign(element.style, style);
  }
  return fill(element, children);
}

/** Replaces the children. Arrays are flattened; null, undefined and false are left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((c) => c != null && c !== false));
  return element;
}

/** As fill, but content that has not changed keeps its focus, selection and scroll position. */
export function update(element, ...children) {
  const next = fill(element.cloneNode(), children);
  if (!next.isEqualNode(element)) element.replaceChildren(...next.childNodes);
}

/** A screen reader would repeat a live region that is set to the text it has. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}
