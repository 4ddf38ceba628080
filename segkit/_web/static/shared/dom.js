// Make elements. Text is always set as text, so a file's or a class's name is never markup.

import { icon } from "./icons.js";

/** @typedef {Node | string | null | false} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]> | string} [properties] Or only the class.
 * @param {Child[]} children
 */
export function h(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  Object.assign(element, typeof properties === "string" ? { className: properties } : properties);
  element.append(...children.filter((child) => child !== null && child !== false));
  return element;
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @param {string} text
 * @param {(event: MouseEvent) => unknown} onclick
 * @param {{ icon?: string, key?: string, kind?: string, title?: string }} [options]
 */
export function button(text, onclick, options = {}) {
  const title = (options.title ?? text) + (options.key ? ` (${options.key})` : "");
  const element = h(
    "button",
    { type: "button", className: options.kind ?? "", title, ariaLabel: text, onclick },
    options.icon ? icon(options.icon) : null,
    h("span", "", text),
    options.key ? h("kbd", "", options.key) : null,
  );
  // The keys go on working after a click, and Space does not press the button again.
  element.addEventListener("click", (event) => event.detail && element.blur());
  return element;
}

/**
 * @param {HTMLElement} element
 * @param {string} text
 */
export function setText(element, text) {
  const target = element instanceof HTMLButtonElement ? element.querySelector("span") : element;
  if (target && target.textContent !== text) target.textContent = text;
  if (element instanceof HTMLButtonElement) element.ariaLabel = text;
}

/**
 * A row of buttons of which one is pressed.
 * @template {string} Value
 * @param {string} name
 * @param {[Value, string][]} options
 * @param {(value: Value) => void} choose
 */
export function choice(name, options, choose) {
  const buttons = new Map(
    options.map(([value, text]) => [value, button(text, () => choose(value))]),
  );
  return {
    element: h("div", { className: "choice", role: "group", ariaLabel: name }, ...buttons.values()),
    buttons,
    /** @param {Value} chosen */
    show(chosen) {
      for (const [value, one] of buttons) one.ariaPressed = String(value === chosen);
    },
  };
}

/**
 * @param {string} name
 * @param {[string, string][]} options
 * @param {string} value
 */
export function select(name, options, value) {
  const choices = options.map(([value, text]) => h("option", { value }, text));
  const element = h("select", { ariaLabel: name }, ...choices);
  element.value = value;
  return element;
}

/**
 * @param {string} text
 * @param {Child[]} inputs
 */
export function field(text, ...inputs) {
  return h("label", "field", h("span", "", text), ...inputs);
}

/**
 * Fill the place of something that is empty or has failed, and say what to do.
 * @param {string} title
 * @param {string} text
 * @param {Child[]} actions
 */
export function notice(title, text, ...actions) {
  return h("div", "notice", h("h2", "", title), h("p", "", text), ...actions);
}

/**
 * @param {string} title
 * @param {Child[]} children
 */
export function showDialog(title, ...children) {
  const close = button("Close", () => dialog.close(), { icon: "close", kind: "icon quiet" });
  const header = h("header", "", h("h2", "", title), close);
  /** @type {HTMLDialogElement} */
  const dialog = h(
    "dialog",
    { ariaLabel: title, onclose: () => dialog.remove() },
    header,
    ...children,
  );
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * @param {string} text
 * @param {boolean} [isError]
 */
export function toast(text, isError = false) {
  const toasts = byId("toasts");
  const element = h(
    "div",
    { className: isError ? "error" : "", onclick: () => element.remove() },
    text,
  );
  const others = [...toasts.children].filter((one) => one.textContent !== text);
  toasts.replaceChildren(...others.slice(-2), element);
  setTimeout(() => element.remove(), 4000 + 60 * text.length);
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

/**
 * Ask for files.
 * @param {string} accept
 * @param {(files: File[]) => unknown} use
 */
export function chooseFiles(accept, use) {
  const input = h("input", { type: "file", multiple: true, accept });
  input.onchange = () => use([...(input.files ?? [])]);
  input.click();
}
