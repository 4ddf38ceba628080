// The page's keys, and the dialog that lists them. Both come from one table.

/** @import { Shortcut } from "../types.js" */
import { button, h, showDialog } from "./dom.js";

/** @type {Record<string, string>} */
const NAMES = { ArrowLeft: "←", ArrowRight: "→", ArrowUp: "↑", ArrowDown: "↓", Escape: "Esc" };
/** @type {Shortcut[]} */
let shortcuts = [];

/** @param {Shortcut[]} own */
export function useShortcuts(own) {
  shortcuts = [...own, { keys: ["?"], text: "Show these keys", run: showKeys }];
}

export function keysButton() {
  return button("Keys", showKeys, { icon: "keys", key: "?", kind: "quiet narrow" });
}

/** @param {EventTarget | null} target */
export function isTyping(target) {
  const typed = "select, dialog *, input:not([type=checkbox], [type=range])";
  return target instanceof HTMLElement && target.matches(typed);
}

function showKeys() {
  const rows = shortcuts.map(({ keys, text }) => {
    const names = keys.map((key) => h("kbd", "", NAMES[key] ?? key.replace(/\b[a-z]$/, upper)));
    return h("div", "", h("dt", "", ...names), h("dd", "", text));
  });
  showDialog("Keys", h("dl", "keys", ...rows));
}

/** @param {string} text */
function upper(text) {
  return text.toUpperCase();
}

addEventListener("keydown", (event) => {
  const { target, key } = event;
  if (isTyping(target) || document.querySelector("dialog") || (event.altKey && /^\w+$/.test(key)))
    return;
  // These keys belong to the control that has the focus.
  const owner = key === "Enter" ? "button, a" : key.startsWith("Arrow") ? "input" : null;
  if (owner && target instanceof HTMLElement && target.matches(owner)) return;
  const hasControl = (event.ctrlKey || event.metaKey) && !event.altKey;
  const prefix = hasControl ? (event.shiftKey ? "Ctrl+Shift+" : "Ctrl+") : "";
  // On some keyboards the digits need Shift, and on others the letters are not Latin.
  const typed = [key.length === 1 ? key.toLowerCase() : key];
  if (/^Digit/.test(event.code) || key.charCodeAt(0) > 127)
    typed.push(event.code.slice(-1).toLowerCase());
  const found = typed.map((one) => shortcuts.find(({ keys }) => keys.includes(prefix + one)));
  const run = found.find((one) => one?.run)?.run;
  if (run) event.preventDefault();
  // A held A would approve images that nobody has seen.
  if (!event.repeat || hasControl || !/^\p{L}$/u.test(key)) run?.();
});
