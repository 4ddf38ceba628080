// The picture in the editor: the image with its masks, and above that the tool's own marks.

/** @import { Annotation, Point } from "../types.js" */
/** @import { Colour, Layer } from "./overlay.js" */
/** @import { Session } from "./session.js" */
import { h } from "../shared/dom.js";
import { folder } from "../shared/folder.js";
import { PictureQueue } from "../shared/pictures.js";
import { Overlay } from "./overlay.js";
import { Pointer } from "./pointer.js";
import { area, snapped } from "./runs.js";
import { chosen } from "./session.js";
import { Tiles } from "./tiles.js";
import { Viewport } from "./viewport.js";

/** @type {Record<string, Colour>} */
const COLOURS = { white: [255, 255, 255], adds: [34, 197, 94], removes: [239, 68, 68] };
// From this zoom, lines separate the image's pixels.
const GRID_SCALE = 16;
// A cut-out's tile may wait for seconds, and must not hold up the image's tiles.
const [imageQueue, cutoutQueue] = [new PictureQueue(2), new PictureQueue(1)];

export class Stage {
  viewport = new Viewport();
  #backdrop = h("div", "backdrop");
  #picture = h("canvas");
  #marks = h("canvas", { role: "img", ariaLabel: "The image and its masks" });
  element = h("div", "stage", this.#backdrop, this.#picture, this.#marks);
  #overlay = new Overlay();
  /** @type {Tiles | null} */
  #image = null;
  /** @type {Tiles | null} */
  #cutout = null;
  #frame = 0;
  #isStale = true;
  /** Whether the hard mask stands in for a cut-out that the server is still making. */
  isRefining = false;

  /**
   * @param {Session} session
   * @param {() => void} onDraw
   * @param {AbortSignal} signal
   */
  constructor(session, onDraw, signal) {
    this.session = session;
    this.onDraw = onDraw;
    this.signal = signal;
    this.pointer = new Pointer(
      this.#marks,
      session,
      this.viewport,
      (all) => this.redraw(all),
      signal,
    );
    const observer = new ResizeObserver(() => this.#resize());
    observer.observe(this.element);
    session.addEventListener("change", () => this.redraw());
    signal.addEventListener("abort", () => {
      observer.disconnect();
      for (const tiles of [this.#image, this.#cutout]) tiles?.close();
    });
  }

  redraw(hasChangedPixels = true) {
    this.#isStale ||= hasChangedPixels;
    if (this.#frame) return;
    this.#frame = requestAnimationFrame(() => {
      this.#frame = 0;
      if (this.signal.aborted) return;
      if (this.#isStale) this.#drawPicture();
      this.#isStale = false;
      this.#drawMarks();
      this.onDraw();
    });
  }

  #resize() {
    const [width, height] = [this.element.clientWidth || 1, this.element.clientHeight || 1];
    this.viewport.resize(width, height);
    for (const canvas of [this.#picture, this.#marks]) {
      canvas.width = Math.round(width * devicePixelRatio);
      canvas.height = Math.round(height * devicePixelRatio);
    }
    this.#drawPicture();
    this.redraw(false);
  }

  #drawPicture() {
    const { viewport, session } = this;
    const { state, path } = session.remote;
    const context = this.#picture.getContext("2d");
    if (!state || !context) return;
    if (this.#image?.version !== state.image) {
      this.#image?.close();
      this.#image = new Tiles(path, state.image, imageQueue, () => this.redraw());
      viewport.shape = state.shape;
      viewport.fit();
    }
    const annotations = new Map(session.annotations);
    const action = this.pointer.drag?.action;
    if (action?.kind === "paint") session.foresee(action, annotations);
    const shown = [...annotations.values()];
    this.#placeBackdrop();

    const { width, height } = context.canvas;
    const isCutOut = chosen.view !== "outline" && chosen.view !== "image";
    const cutout = isCutOut ? this.#cutoutTiles(shown[0]) : null;
    const isExact = !!cutout?.request(viewport);
    this.isRefining = !!cutout && !isExact;
    context.clearRect(0, 0, width, height);
    this.#image.request(viewport);
    (cutout && isExact ? cutout : this.#image).draw(context, viewport);
    context.imageSmoothingEnabled = false;
    if (isCutOut && !isExact) {
      const masks = shown.map(({ runs }) => ({ runs, colour: COLOURS.white, opacity: 1 }));
      context.globalCompositeOperation = "destination-in";
      context.drawImage(this.#overlay.draw(masks, viewport), 0, 0, width, height);
      context.globalCompositeOperation = "source-over";
    }
    const layers = this.#layers(shown);
    if (layers.length) context.drawImage(this.#overlay.draw(layers, viewport), 0, 0, width, height);
  }

  #placeBackdrop() {
    const { x, y, scale, shape, width, height } = this.viewport;
    const sides = [y, width - x - shape[1] * scale, height - y - shape[0] * scale, x];
    this.#backdrop.style.inset = sides
      .map((side) => `${Math.max(Math.round(side), 0)}px`)
      .join(" ");
    this.#backdrop.className = `backdrop ${chosen.view}`;
  }

  /**
   * Return the tiles of the finished cut-out, unless the mask is about to change.
   * @param {Annotation | undefined} mask
   */
  #cutoutTiles(mask) {
    if (this.session.mode !== "mask" || !mask?.revision || mask.is_pending || !mask.runs.length)
      return null;
    const { hard, shrink, feather, shadow } = folder.style;
    const version = [mask.revision, hard, shrink, feather, shadow].join();
    if (this.#cutout?.version !== version) {
      this.#cutout?.close();
      this.#cutout = new Tiles(`${this.session.remote.path}/cutout`, version, cutoutQueue, () =>
        this.redraw(),
      );
    }
    return this.#cutout;
  }

  /** @param {Annotation[]} annotations */
  #layers(annotations) {
    const { session } = this;
    const isChosen = (/** @type {Annotation} */ one) => session.selected.has(one.label);
    const sorted = [
      ...annotations.filter((one) => !isChosen(one)),
      ...annotations.filter(isChosen),
    ];
    /** @type {Layer[]} */
    const layers = (chosen.view === "outline" ? sorted : []).map((one) => {
      const colour = session.colourOf(one);
      const outline = isChosen(one) ? COLOURS.white : colour;
      return { runs: one.runs, colour, opacity: isChosen(one) ? 0.45 : 0.22, outline };
    });
    const strokes = this.#prompted().flatMap((one) => one.strokes);
    const action = this.pointer.drag?.action;
    if (action?.runs && action.kind !== "paint")
      strokes.push([action.value !== false, action.runs]);
    for (const [adds, runs] of strokes) {
      layers.push({ runs, colour: adds ? COLOURS.adds : COLOURS.removes, opacity: 1 });
    }
    return layers;
  }

  /** List the objects whose box and strokes are shown. */
  #prompted() {
    const { annotations, target } = this.session;
    return [...annotations.values()].filter(
      (one) => one.is_pending || (one === target && chosen.view === "outline"),
    );
  }

  #drawMarks() {
    const { viewport, pointer } = this;
    const context = this.#marks.getContext("2d");
    if (!context) return;
    context.reset();
    context.scale(context.canvas.width / viewport.width, context.canvas.height / viewport.height);
    this.#marks.dataset.tool = pointer.tool;
    drawPixelGrid(context, viewport);
    const path = new Path2D();
    const addBox = (/** @type {Point} */ a, /** @type {Point} */ b) =>
      path.rect(a.x, a.y, b.x - a.x, b.y - a.y);
    for (const { box, strokes, is_pending } of this.#prompted()) {
      if (box && is_pending)
        addBox(
          viewport.toScreen({ x: box[1], y: box[0] }),
          viewport.toScreen({ x: box[3], y: box[2] }),
        );
      // A click is one pixel, which would be too small to see.
      for (const [adds, runs] of strokes.filter(([, runs]) => area(runs) === 1)) {
        const [x, y] = [runs[0] % viewport.shape[1], Math.floor(runs[0] / viewport.shape[1])];
        drawDot(
          context,
          viewport.toScreen({ x: x + 0.5, y: y + 0.5 }),
          adds ? COLOURS.adds : COLOURS.removes,
        );
      }
    }
    if (pointer.drag?.tool === "box") addBox(pointer.drag.start, pointer.drag.last);
    const vertices = pointer.vertices.map((vertex) => viewport.toScreen(vertex));
    const rubber = vertices.length && pointer.hover ? [pointer.hover] : [];
    [...vertices, ...rubber].forEach(({ x, y }, index) =>
      index ? path.lineTo(x, y) : path.moveTo(x, y),
    );
    if (pointer.hover && ["brush", "eraser"].includes(pointer.tool)) {
      const { x, y } = viewport.toScreen(
        snapped(viewport.toImage(pointer.hover), chosen.brushSize),
      );
      const radius = (chosen.brushSize * viewport.scale) / 2;
      path.moveTo(x + radius, y);
      if (chosen.brushSize > 2) path.arc(x, y, radius, 0, 2 * Math.PI);
      else path.rect(x - radius, y - radius, 2 * radius, 2 * radius);
    }
    // Dark beside light shows on any image.
    Object.assign(context, { lineWidth: 3, strokeStyle: "#0009" }).stroke(path);
    Object.assign(context, { lineWidth: 1.25, strokeStyle: "#fff" }).stroke(path);
    for (const vertex of vertices) drawDot(context, vertex, [37, 99, 235]);
  }
}

/**
 * @param {CanvasRenderingContext2D} context
 * @param {Viewport} viewport
 */
function drawPixelGrid(context, { x, y, scale, shape, width, height }) {
  if (scale < GRID_SCALE) return;
  const [left, top] = [Math.max(x, x % scale), Math.max(y, y % scale)];
  const right = Math.min(x + shape[1] * scale, width);
  const bottom = Math.min(y + shape[0] * scale, height);
  context.fillStyle = "#80808040";
  for (let at = left; at < right; at += scale)
    context.fillRect(Math.round(at), top, 1, bottom - top);
  for (let at = top; at < bottom; at += scale)
    context.fillRect(left, Math.round(at), right - left, 1);
}

/**
 * @param {CanvasRenderingContext2D} context
 * @param {Point} centre
 * @param {Colour} colour
 */
function drawDot(context, { x, y }, colour) {
  Object.assign(context, { fillStyle: `rgb(${colour})`, strokeStyle: "#fff", lineWidth: 1.5 });
  context.beginPath();
  context.arc(x, y, 4, 0, 2 * Math.PI);
  context.fill();
  context.stroke();
}
