// Draw runs of pixels at the screen's size. The time does not depend on the size of the image.

/** @import { Runs } from "../types.js" */
/** @import { Viewport } from "./viewport.js" */
import { h } from "../shared/dom.js";
import { rank } from "./runs.js";

/** @typedef {[red: number, green: number, blue: number]} Colour */
/**
 * @typedef {object} Layer
 * @property {Runs} runs
 * @property {Colour} colour
 * @property {number} opacity From 0 to 1.
 * @property {Colour} [outline]
 */

export class Overlay {
  #canvas = h("canvas");
  #pixels = new ImageData(1, 1);
  #owners = new Uint32Array(1);

  /**
   * A later layer covers an earlier one, but every outline shows.
   * @param {Layer[]} layers
   * @param {Viewport} viewport
   */
  draw(layers, viewport) {
    const { width, height } = viewport;
    if (this.#pixels.width !== width || this.#pixels.height !== height) {
      Object.assign(this.#canvas, { width, height });
      this.#pixels = new ImageData(width, height);
      this.#owners = new Uint32Array(width * height);
    }
    const pixels = new Uint32Array(this.#pixels.data.buffer).fill(0);
    const owners = this.#owners.fill(0);
    /** @type {number[]} */
    const edges = [];
    layers.forEach(({ runs, colour, opacity, outline }, index) => {
      const spans = spansOf(runs, viewport);
      const [fill, owner] = [packed(colour, opacity), index + 1];
      for (let at = 0; at < spans.length; at += 2) {
        pixels.fill(fill, spans[at], spans[at + 1]);
        owners.fill(owner, spans[at], spans[at + 1]);
      }
      if (!outline) return;
      const line = packed(outline, 1);
      for (let at = 0; at < spans.length; at += 2) {
        const [start, last] = [spans[at], spans[at + 1] - 1];
        // The rim of the screen is no outline.
        if (start % width) edges.push(start, line);
        if ((last + 1) % width) edges.push(last, line);
        for (let pixel = start; pixel <= last; pixel++) {
          const above = pixel < width ? owner : owners[pixel - width];
          const below = pixel + width < owners.length ? owners[pixel + width] : owner;
          if (above !== owner || below !== owner) edges.push(pixel, line);
        }
      }
    });
    for (let at = 0; at < edges.length; at += 2) pixels[edges[at]] = edges[at + 1];
    this.#canvas.getContext("2d")?.putImageData(this.#pixels, 0, 0);
    return this.#canvas;
  }
}

/**
 * List the start and the end of each run of screen pixels whose centres are inside.
 * @param {Runs} runs
 * @param {Viewport} viewport
 */
function spansOf(runs, { scale, x, y, width, height, shape }) {
  /** @type {number[]} */
  const spans = [];
  if (!runs.length) return spans;
  const across = shape[1];
  const place = (/** @type {number} */ at, /** @type {number} */ end) =>
    Math.min(Math.max(Math.ceil(at - 0.5), 0), end);
  const top = place(y + Math.floor(runs[0] / across) * scale, height);
  const bottom = place(y + Math.ceil(runs[runs.length - 1] / across) * scale, height);
  for (let line = top; line < bottom; line++) {
    const first = Math.floor((line + 0.5 - y) / scale) * across;
    for (let at = rank(runs, first) & ~1; runs[at] < first + across; at += 2) {
      const start = place(x + Math.max(runs[at] - first, 0) * scale, width);
      const end = place(x + Math.min(runs[at + 1] - first, across) * scale, width);
      if (start < end) spans.push(line * width + start, line * width + end);
    }
  }
  return spans;
}

/**
 * @param {Colour} colour
 * @param {number} opacity
 */
function packed([red, green, blue], opacity) {
  return red | (green << 8) | (blue << 16) | (Math.round(255 * opacity) << 24);
}
