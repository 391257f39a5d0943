// Building and updating elements. Strings only ever become text nodes, never markup.

/** `el("a.tile", { href }, child, …)`. Keys that the element has as properties are set so, others as attributes. */
export function el(selector, properties = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  for (const [key, value] of Object.entries(properties)) {
    if (key in element) element[key] = value;
    else element.setAttribute(key, value);
  }
  element.append(...children.filter(Boolean));
  return element;
}

export const button = (text, onclick, properties = {}) =>
  el("button", { type: "button", onclick, ...properties }, text);

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setData(element, key, value) {
  if (element.dataset[key] !== String(value)) element.dataset[key] = value;
}

/** Make `wanted` the children of `parent`, leaving alone those in place and keeping the focus. */
export function arrange(parent, wanted) {
  const focused = document.activeElement;
  const kept = new Set(wanted);
  for (const child of [...parent.children]) if (!kept.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of wanted) {
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
  }
  if (document.activeElement !== focused) focused?.focus({ preventScroll: true });
}

export function markCurrent(navigation, href) {
  for (const link of navigation.children) link.ariaCurrent = link.hash === href ? "page" : null;
}

/** Keyboard shortcuts, named as "n", "arrowleft" or "ctrl+z". They rest while someone fills in a form. */
export function onKeys(signal, actions) {
  const handle = (event) => {
    if (event.altKey || event.target.closest("input, select, dialog")) return;
    const key = (event.ctrlKey || event.metaKey ? "ctrl+" : "") + event.key?.toLowerCase();
    const presses = (key === " " || key === "enter") && event.target.closest("button, a");
    if (!Object.hasOwn(actions, key) || presses) return;
    event.preventDefault();
    if (!event.repeat || key.startsWith("arrow")) actions[key](event);
  };
  document.addEventListener("keydown", handle, { signal });
}
