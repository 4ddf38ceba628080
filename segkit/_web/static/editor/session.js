// The editor's own state: the tool, the view and the selection. It makes the edits.

/** @import { Action, Annotation, Mode, Runs } from "../types.js" */
/** @import { Colour } from "./overlay.js" */
import { toast } from "../shared/dom.js";
import { folder } from "../shared/folder.js";
import { Remote } from "../shared/remote.js";
import { area, combine, rank } from "./runs.js";

/** @typedef {"add" | "remove" | "box" | "brush" | "eraser" | "polygon" | "split" | "select" | "pan"} Tool */
/** @typedef {"outline" | "white" | "black" | "chequer" | "image"} View */

/** @type {Colour[]} */
const COLOURS = [
  [0, 229, 255],
  [255, 196, 0],
  [255, 92, 205],
  [118, 255, 3],
  [255, 122, 69],
  [179, 136, 255],
  [29, 233, 182],
  [255, 255, 141],
  [100, 160, 255],
  [255, 138, 149],
];

/** These stay from one image to the next. */
export const chosen = {
  /** @type {Tool} */
  tool: "add",
  /** @type {View} */
  view: "outline",
  brushSize: 20,
  className: "",
};

/** It sends a "change" event whenever something must be shown again. */
export class Session extends EventTarget {
  /** @type {Set<number>} */
  selected = new Set();
  /**
   * The server's objects, with the edits that it has not answered yet.
   * @type {Map<number, Annotation>}
   */
  annotations = new Map();
  /** Whether the user has asked for a new object, which may then lie on another. */
  isStarting = false;

  /**
   * @param {Mode} mode
   * @param {string} image
   * @param {AbortSignal} signal
   */
  constructor(mode, image, signal) {
    super();
    this.mode = mode;
    this.remote = Remote.of(mode, image);
    if (mode === "mask" && ["split", "select"].includes(chosen.tool)) chosen.tool = "add";
    chosen.className ||= folder.classes[0] ?? "object";
    this.remote.watch(() => this.changed(), signal);
  }

  /** The object that the tools change. With none, they start a new one. */
  get target() {
    if (this.mode === "mask") return this.annotations.get(1);
    return this.selected.size === 1 ? this.annotations.get([...this.selected][0]) : undefined;
  }

  changed() {
    this.annotations = new Map(this.remote.annotations);
    for (const edit of this.remote.unsent) this.foresee(edit, this.annotations);
    for (const label of this.selected)
      if (!this.annotations.has(label)) this.selected.delete(label);
    for (const { class_name } of this.annotations.values()) {
      if (class_name && !folder.classes.includes(class_name)) folder.classes.push(class_name);
    }
    this.dispatchEvent(new Event("change"));
  }

  /** @param {Partial<typeof chosen>} choices */
  choose(choices) {
    Object.assign(chosen, choices);
    this.changed();
  }

  /** @param {number[]} labels */
  select(labels, isStarting = false) {
    this.selected = new Set(labels);
    this.isStarting = isStarting;
    this.changed();
  }

  /** @param {number} label */
  toggle(label) {
    if (!this.selected.delete(label)) this.selected.add(label);
    this.changed();
  }

  /**
   * List the objects on a pixel, from the top one down.
   * @param {number} pixel
   */
  labelsAt(pixel) {
    const found = [...this.annotations.values()].filter(({ runs }) => rank(runs, pixel) % 2);
    return found.map(({ label }) => label).reverse();
  }

  /**
   * Find the object that has the most of these pixels. The selected one comes first.
   * @param {Runs} pixels
   */
  #crossedBy(pixels) {
    const shared = (/** @type {Annotation} */ { runs }) =>
      area(pixels) - area(combine(pixels, runs, false));
    if (this.target && shared(this.target)) return this.target;
    return [...this.annotations.values()].filter(shared).sort((a, b) => shared(b) - shared(a))[0];
  }

  /**
   * Say which object a tool's action is for.
   * @param {Action} action
   * @param {boolean} startsAnother
   * @returns {Action}
   */
  aimed(action, startsAnother = false) {
    const { target } = this;
    const canStart = this.mode === "objects" && action.value !== false && action.kind !== "split";
    if (!canStart || (target && !startsAnother && action.kind !== "box")) {
      return { ...action, labels: target ? [target.label] : [] };
    }
    const label = [...this.annotations.keys()].reduce(
      (most, one) => Math.max(most, one + 1),
      this.remote.state?.next_label ?? 1,
    );
    return { ...action, labels: [label], is_new: true, class_name: chosen.className };
  }

  /** @param {Action} action It must have been aimed. */
  draw(action) {
    let labels = action.labels ?? [];
    if (!labels.length || action.kind === "split") {
      const crossed = this.#crossedBy(action.runs ?? []);
      if (crossed) labels = [crossed.label];
    }
    if (!labels.length) {
      toast("There is no object here. Draw on an object.");
      return;
    }
    if (this.mode === "objects") this.selected = new Set(labels);
    this.isStarting = false;
    // A click has no line to cut along. It separates the pieces that are already apart.
    const isClick = action.kind === "split" && area(action.runs ?? []) === 1;
    this.remote.edit({ ...action, labels, ...(isClick && { runs: [] }) });
  }

  /** @param {Action} action */
  editSelected(action) {
    const labels = this.mode === "mask" ? [1] : [...this.selected];
    if (labels.length) this.remote.edit({ ...action, labels });
  }

  /**
   * Show an edit before the server has made it.
   * @param {Action} action
   * @param {Map<number, Annotation>} annotations
   */
  foresee(action, annotations) {
    const { kind, runs = [], value = true, class_name = "" } = action;
    for (const label of action.labels ?? []) {
      const before = action.is_new ? blank(label, class_name) : annotations.get(label);
      if (!before) continue;
      /** @type {Annotation} */
      const after = { ...before, revision: 0 };
      if (kind === "paint") after.runs = combine(before.runs, runs, value);
      if (kind === "stroke") after.strokes = [...before.strokes, [value, runs]];
      if (kind === "box") Object.assign(after, { box: action.box, strokes: [] });
      if (kind === "classify") after.class_name = class_name;
      after.is_pending ||= kind === "stroke" || kind === "box";
      annotations.set(label, after);
    }
  }

  /**
   * Each class has a colour. With only one class, each object has.
   * @param {Annotation} annotation
   */
  colourOf({ label, class_name }) {
    if (this.mode === "mask") return COLOURS[0];
    const index = folder.classes.length > 1 ? folder.classes.indexOf(class_name) : label - 1;
    return COLOURS[Math.max(index, 0) % COLOURS.length];
  }
}

/**
 * @param {number} label
 * @param {string} class_name
 * @returns {Annotation}
 */
function blank(label, class_name) {
  /** @type {Runs} */
  const runs = [];
  const state = { figures: {}, is_pending: false, is_preview: false, revision: 0 };
  return { label, class_name, runs, box: null, strokes: [], ...state };
}
