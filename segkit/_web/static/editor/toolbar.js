// The tools, and the line that says how to use the chosen one.

/** @import { Shortcut } from "../types.js" */
/** @import { Session, Tool } from "./session.js" */
/** @import { Stage } from "./stage.js" */
import { button, h, setText } from "../shared/dom.js";
import { chosen } from "./session.js";

/** @type {{ tool: Tool, name: string, key: string, hint: string, group?: string }[]} */
const TOOLS = [
  {
    tool: "add",
    name: "Add",
    key: "1",
    group: "Model",
    hint: "Click or draw on what is missing. The model finds its outline.",
  },
  {
    tool: "remove",
    name: "Remove",
    key: "2",
    hint: "Click or draw on what does not belong. The model finds its outline.",
  },
  {
    tool: "box",
    name: "Box",
    key: "3",
    hint: "Drag a box around an object. The model finds its outline.",
  },
  {
    tool: "brush",
    name: "Brush",
    key: "4",
    group: "Exact",
    hint: "Paint pixels. Nothing else changes.",
  },
  { tool: "eraser", name: "Eraser", key: "5", hint: "Erase pixels. Nothing else changes." },
  {
    tool: "polygon",
    name: "Polygon",
    key: "6",
    hint: "Click each corner. Click the first again to fill it.",
  },
  {
    tool: "split",
    name: "Split",
    key: "7",
    hint: "Draw a line across an object. A click separates its loose pieces.",
  },
  {
    tool: "select",
    name: "Select",
    key: "v",
    group: "View",
    hint: "Click an object. With Shift, select several.",
  },
  {
    tool: "pan",
    name: "Pan",
    key: "h",
    hint: "Drag to move the image. The wheel or two fingers zoom.",
  },
];
const MAX_BRUSH = 500;

/**
 * @param {Session} session
 * @param {Stage} stage
 */
export function toolbar(session, { pointer }) {
  const tools = TOOLS.filter(
    ({ tool }) => session.mode === "objects" || !["split", "select"].includes(tool),
  );
  const choose = (/** @type {Tool} */ tool) => {
    if (tool !== "pan") pointer.cancel();
    session.choose({ tool });
  };
  const buttons = tools.map(({ tool, name, key, hint }) =>
    button(name, () => choose(tool), { icon: tool, key: key.toUpperCase(), title: hint }),
  );
  const rail = h("nav", { className: "rail", ariaLabel: "Tools" });
  tools.forEach(({ tool, group }, index) => {
    const title = group ?? (tool === "pan" && session.mode === "mask" ? "View" : "");
    rail.append(...(title ? [h("h2", "", title)] : []), buttons[index]);
  });

  const resize = (/** @type {number} */ size) =>
    session.choose({ brushSize: Math.min(Math.max(Math.round(size) || 1, 1), MAX_BRUSH) });
  // The slider is logarithmic, so that single pixels are easy to choose.
  const slider = h("input", { type: "range", ariaLabel: "Size", max: "1", step: "any" });
  slider.oninput = () => resize(MAX_BRUSH ** slider.valueAsNumber);
  const size = h("input", {
    type: "number",
    ariaLabel: "Size in pixels",
    min: "1",
    max: String(MAX_BRUSH),
  });
  size.onchange = () => resize(size.valueAsNumber);
  size.addEventListener("keydown", (event) => {
    if (event.key === "Enter") size.blur();
  });
  const sizes = h("span", "inline", slider, size, "px");
  const fill = button("Fill", () => pointer.closePolygon(true), { key: "Enter", kind: "primary" });
  const erase = button("Erase", () => pointer.closePolygon(false));
  const back = button("Undo corner", () => pointer.removeVertex());
  const cancel = button("Cancel", () => pointer.cancel(), { key: "Esc" });
  const closing = h("span", "inline", fill, erase, back, cancel);
  const hint = h("p");

  function show() {
    tools.forEach(({ tool }, index) => (buttons[index].ariaPressed = String(tool === chosen.tool)));
    sizes.hidden = chosen.tool !== "brush" && chosen.tool !== "eraser";
    if (document.activeElement !== slider)
      slider.valueAsNumber = Math.log(chosen.brushSize) / Math.log(MAX_BRUSH);
    if (document.activeElement !== size) size.valueAsNumber = chosen.brushSize;
    closing.hidden = !pointer.vertices.length;
    fill.disabled = erase.disabled = pointer.vertices.length < 3;
    setText(hint, hintFor(session));
  }

  /** @type {Shortcut[]} */
  const shortcuts = [
    ...tools.map(({ tool, name, key }) => ({ keys: [key], text: name, run: () => choose(tool) })),
    { keys: ["Right button", "Alt"], text: "Do the opposite: remove or erase" },
    {
      keys: ["["],
      text: "Smaller brush",
      run: () => resize(Math.min(chosen.brushSize / 1.3, chosen.brushSize - 1)),
    },
    {
      keys: ["]"],
      text: "Larger brush",
      run: () => resize(Math.max(chosen.brushSize * 1.3, chosen.brushSize + 1)),
    },
  ];
  return { rail, options: h("div", "tool-options", sizes, closing, hint), show, shortcuts };
}

/** @param {Session} session */
function hintFor({ mode, target }) {
  const hint = TOOLS.find(({ tool }) => tool === chosen.tool)?.hint ?? "";
  if (mode === "mask") return chosen.tool === "box" ? `${hint} It replaces the mask.` : hint;
  if (!["add", "brush", "polygon"].includes(chosen.tool)) return hint;
  if (target) return `This adds to object ${target.label}. For another, choose New object.`;
  return chosen.tool === "add"
    ? "Click an object. The model finds its outline."
    : `${hint} It starts a new object.`;
}
