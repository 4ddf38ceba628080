// Turn the mouse, a pen and fingers into edits. Two fingers always zoom and pan.

/** @import { Action, Box, Point } from "../types.js" */
/** @import { Session, Tool } from "./session.js" */
/** @import { Viewport } from "./viewport.js" */
import { isTyping } from "../shared/keys.js";
import { combine, line, polygon } from "./runs.js";
import { chosen } from "./session.js";

// Screen pixels: a shorter drag is a click, a model's stroke is this wide, and a vertex this large.
const CLICK_DISTANCE = 4;
const STROKE_WIDTH = 4;
const VERTEX_RADIUS = 10;
/** @type {Partial<Record<Tool, Tool>>} */
const OPPOSITES = { add: "remove", remove: "add", brush: "eraser", eraser: "brush" };

/**
 * @typedef {object} Drag
 * @property {Tool} tool
 * @property {Point} start On the screen, like `last`.
 * @property {Point} last
 * @property {boolean} hasMoved
 * @property {Action | null} action What it has drawn so far.
 */

export class Pointer {
  /** @type {Drag | null} */
  drag = null;
  /**
   * The polygon that is being drawn, in the image.
   * @type {Point[]}
   */
  vertices = [];
  /**
   * Where the mouse is on the screen.
   * @type {Point | null}
   */
  hover = null;
  /** @type {Map<number, Point>} */
  #touches = new Map();
  #isSpaceDown = false;
  #erasesPolygon = false;

  /**
   * @param {HTMLElement} element
   * @param {Session} session
   * @param {Viewport} viewport
   * @param {(hasChangedPixels: boolean) => void} redraw
   * @param {AbortSignal} signal
   */
  constructor(element, session, viewport, redraw, signal) {
    this.session = session;
    this.viewport = viewport;
    this.redraw = redraw;
    const placeOf = (/** @type {MouseEvent} */ event) => {
      const { left, top } = element.getBoundingClientRect();
      return { x: event.clientX - left, y: event.clientY - top };
    };
    element.onpointerdown = (event) => {
      element.setPointerCapture(event.pointerId);
      if (document.activeElement instanceof HTMLElement) document.activeElement.blur();
      this.#press(event, placeOf(event));
    };
    element.onpointermove = (event) => {
      const events = this.drag?.action ? event.getCoalescedEvents?.() : null;
      for (const one of events?.length ? events : [event]) this.#move(event, placeOf(one));
    };
    element.onpointerup = (event) => this.#release(event);
    element.onpointercancel = (event) => {
      this.drag = null;
      this.#release(event);
    };
    element.onpointerleave = () => {
      this.hover = null;
      redraw(false);
    };
    element.ondblclick = () => this.closePolygon();
    element.oncontextmenu = (event) => event.preventDefault();
    const onWheel = (/** @type {WheelEvent} */ event) => {
      event.preventDefault();
      // A pinch on a touchpad comes with Ctrl, in small steps.
      const steps = event.deltaY * (event.deltaMode ? 30 : event.ctrlKey ? 5 : 1);
      viewport.zoom(2 ** -(Math.max(Math.min(steps, 200), -200) / 300), placeOf(event));
      redraw(true);
    };
    element.addEventListener("wheel", onWheel, { passive: false });
    const onKey = (/** @type {KeyboardEvent} */ event) => {
      if (event.key !== " " || isTyping(event.target)) return;
      this.#isSpaceDown = event.type === "keydown";
      redraw(false);
    };
    addEventListener("keydown", onKey, { signal });
    addEventListener("keyup", onKey, { signal });
    addEventListener("blur", () => (this.#isSpaceDown = false), { signal });
  }

  /** @returns {Tool} */
  get tool() {
    return this.drag?.tool ?? (this.#isSpaceDown ? "pan" : chosen.tool);
  }

  /** Drop what is being drawn. Return whether there was anything. */
  cancel() {
    const wasDrawing = this.drag !== null || this.vertices.length > 0;
    this.drag = null;
    this.vertices = [];
    this.redraw(true);
    return wasDrawing;
  }

  /** Take back the polygon's last vertex. Return whether it had one. */
  removeVertex() {
    this.redraw(false);
    return this.vertices.pop() !== undefined;
  }

  /** @param {boolean} value False takes the polygon's pixels out of the mask. */
  closePolygon(value = !this.#erasesPolygon) {
    if (this.vertices.length < 3) return;
    const runs = polygon(this.vertices, this.viewport.shape);
    this.vertices = [];
    this.session.draw(this.session.aimed({ kind: "paint", runs, value }));
    this.redraw(true);
  }

  /**
   * @param {PointerEvent} event
   * @param {Point} place
   */
  #press(event, place) {
    if (event.isPrimary) this.#touches.clear();
    this.#touches.set(event.pointerId, place);
    if (this.#touches.size > 1 || !this.session.remote.state) {
      this.drag = null;
      this.redraw(true);
      return;
    }
    const isOpposite = event.button === 2 || event.altKey;
    /** @type {Tool} */
    let tool = event.button === 1 || this.#isSpaceDown ? "pan" : chosen.tool;
    if (isOpposite) tool = OPPOSITES[tool] ?? tool;
    if (tool === "polygon" && !this.vertices.length) this.#erasesPolygon = isOpposite;
    /** @type {Drag} */
    const drag = { tool, start: place, last: place, hasMoved: false, action: null };
    if (tool in OPPOSITES || tool === "split") {
      const kind =
        tool === "split" ? "split" : ["add", "remove"].includes(tool) ? "stroke" : "paint";
      const runs = this.#line(place, place, kind === "paint" ? chosen.brushSize : 1);
      const value = tool !== "remove" && tool !== "eraser";
      drag.action = this.session.aimed({ kind, runs, value }, event.shiftKey);
    }
    this.drag = drag;
    this.redraw(true);
  }

  /**
   * @param {PointerEvent} event
   * @param {Point} place
   */
  #move(event, place) {
    const { drag, viewport } = this;
    const before = this.#touches.get(event.pointerId);
    const other = [...this.#touches].find(([id]) => id !== event.pointerId)?.[1];
    this.hover = event.pointerType === "touch" ? null : place;
    if (before) this.#touches.set(event.pointerId, place);
    if (before && other) {
      const middle = { x: (before.x + other.x) / 2, y: (before.y + other.y) / 2 };
      viewport.zoom(distance(place, other) / Math.max(distance(before, other), 1), middle);
      viewport.pan((place.x - before.x) / 2, (place.y - before.y) / 2);
    } else if (drag) {
      drag.hasMoved ||=
        distance(place, drag.start) > CLICK_DISTANCE * (event.pointerType === "touch" ? 2.5 : 1);
      if (drag.hasMoved || drag.action?.kind === "paint") this.#extend(drag, place);
    }
    this.redraw(before !== undefined);
  }

  /**
   * @param {Drag} drag
   * @param {Point} place
   */
  #extend(drag, place) {
    const { viewport } = this;
    if (drag.action?.runs) {
      const thin = Math.max(
        Math.round(STROKE_WIDTH / viewport.scale),
        drag.tool === "split" ? 2 : 1,
      );
      const size = drag.action.kind === "paint" ? chosen.brushSize : thin;
      drag.action.runs = combine(drag.action.runs, this.#line(drag.last, place, size), true);
    } else if (drag.tool !== "box") {
      viewport.pan(place.x - drag.last.x, place.y - drag.last.y);
    }
    drag.last = place;
  }

  /** @param {PointerEvent} event */
  #release(event) {
    const { drag, session, viewport } = this;
    this.#touches.delete(event.pointerId);
    this.drag = null;
    this.redraw(true);
    if (!drag) return;
    const [start, end] = [viewport.toImage(drag.start), viewport.toImage(drag.last)];
    if (drag.tool === "add" && !drag.hasMoved && !event.shiftKey && this.#isOnOther(drag.start)) {
      this.#selectAt(drag.start, false);
    } else if (drag.action?.runs?.length) {
      session.draw(drag.action);
    } else if (drag.tool === "box" && drag.hasMoved) {
      const [ys, xs] = [
        [start.y, end.y],
        [start.x, end.x],
      ];
      const box = [Math.min(...ys), Math.min(...xs), Math.max(...ys), Math.max(...xs)];
      session.draw(session.aimed({ kind: "box", box: /** @type {Box} */ (box.map(Math.round)) }));
    } else if (drag.tool === "polygon" && !drag.hasMoved) {
      this.#addVertex(drag.start);
    } else if (drag.tool === "select" && !drag.hasMoved) {
      this.#selectAt(drag.start, event.shiftKey || event.ctrlKey || event.metaKey);
    }
  }

  /** @param {Point} place */
  #addVertex(place) {
    const gaps = this.vertices.map((vertex) => distance(this.viewport.toScreen(vertex), place));
    if (gaps.length > 2 && gaps[0] < VERTEX_RADIUS) this.closePolygon();
    else if ((gaps.at(-1) ?? Infinity) > 1) this.vertices.push(this.viewport.toImage(place));
  }

  /** @param {Point} place */
  labelsAt(place) {
    const [pixel] = this.#line(place, place, 1);
    return pixel === undefined ? [] : this.session.labelsAt(pixel);
  }

  /**
   * A click on an object that has an outline is meant to select it, and not to outline it again.
   * @param {Point} place
   */
  #isOnOther(place) {
    const { mode, isStarting, target } = this.session;
    const labels = mode === "objects" && !isStarting ? this.labelsAt(place) : [];
    return labels.length > 0 && !(target && labels.includes(target.label));
  }

  /**
   * A further click on the same place selects the object below.
   * @param {Point} place
   * @param {boolean} adds
   */
  #selectAt(place, adds) {
    const { session } = this;
    const labels = this.labelsAt(place);
    const below = (labels.findIndex((label) => session.selected.has(label)) + 1) % labels.length;
    if (!adds) session.select(labels.length ? [labels[below]] : []);
    else if (labels.length) session.toggle(labels[0]);
  }

  /**
   * @param {Point} from
   * @param {Point} to
   * @param {number} size
   */
  #line(from, to, size) {
    const { viewport } = this;
    return line(viewport.toImage(from), viewport.toImage(to), size, viewport.shape);
  }
}

/**
 * @param {Point} a
 * @param {Point} b
 */
function distance(a, b) {
  return Math.hypot(a.x - b.x, a.y - b.y);
}
