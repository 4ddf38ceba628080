// Draw an image from the server's tiles, at the level of detail that the zoom needs.

/** @import { PictureQueue } from "../shared/pictures.js" */
/** @import { Viewport } from "./viewport.js" */
import { ServerError } from "../shared/api.js";

const SIDE = 512;
const KEPT_TILES = 200;

/** @typedef {{ key: string, x: number, y: number, step: number }} Tile */

export class Tiles {
  /**
   * From the least to the most recently drawn. A tile is null until it has arrived.
   * @type {Map<string, ImageBitmap | null>}
   */
  #bitmaps = new Map();
  /** @type {Set<string>} */
  #wanted = new Set();

  /**
   * @param {string} path
   * @param {string} version It changes whenever the pixels do.
   * @param {PictureQueue} queue
   * @param {() => void} onLoad
   */
  constructor(path, version, queue, onLoad) {
    this.path = path;
    this.version = version;
    this.queue = queue;
    this.onLoad = onLoad;
  }

  close() {
    for (const bitmap of this.#bitmaps.values()) bitmap?.close();
    this.#bitmaps.clear();
    this.#wanted.clear();
  }

  /**
   * Ask for the tiles in view. Return whether every place has one, if only a coarse one.
   * @param {Viewport} viewport
   */
  request(viewport) {
    const [fine, coarsest] = levelsFor(viewport);
    const groups = [coarsest, fine].map((level) => tilesIn(viewport, level));
    this.#wanted = new Set(groups.flat().map(({ key }) => key));
    for (const key of this.#wanted) if (!this.#bitmaps.has(key)) this.#load(key);
    return groups.some((tiles) => tiles.every(({ key }) => this.#bitmaps.get(key)));
  }

  /**
   * @param {CanvasRenderingContext2D} context It has the screen's own pixels.
   * @param {Viewport} viewport
   */
  draw(context, viewport) {
    const [fine, coarsest] = levelsFor(viewport);
    const ratio = context.canvas.width / viewport.width;
    const isComplete = tilesIn(viewport, fine).every(({ key }) => this.#bitmaps.get(key));
    for (let level = isComplete ? fine : coarsest; level >= fine; level--) {
      context.imageSmoothingEnabled = level > 0 || viewport.scale < 3;
      for (const { key, x, y, step } of tilesIn(viewport, level)) {
        const bitmap = this.#bitmaps.get(key);
        if (!bitmap) continue;
        this.#bitmaps.delete(key);
        this.#bitmaps.set(key, bitmap);
        const [height, width] = viewport.shape;
        const far = { x: Math.min(x + SIDE * step, width), y: Math.min(y + SIDE * step, height) };
        // Whole pixels leave no seam between two tiles.
        const [left, top, right, bottom] = [{ x, y }, far]
          .map((corner) => viewport.toScreen(corner))
          .flatMap((corner) => [Math.round(corner.x * ratio), Math.round(corner.y * ratio)]);
        context.clearRect(left, top, right - left, bottom - top);
        context.drawImage(bitmap, left, top, right - left, bottom - top);
      }
    }
  }

  /** @param {string} key */
  async #load(key) {
    this.#bitmaps.set(key, null);
    try {
      const path = `${this.path}/tiles/${key}?version=${encodeURIComponent(this.version)}`;
      const picture = await this.queue.fetch(path, () => this.#wanted.has(key));
      if (picture) this.#bitmaps.set(key, await createImageBitmap(picture));
      else this.#bitmaps.delete(key);
    } catch (error) {
      // It is asked for again at the next drawing, but only if that can help.
      if (error instanceof ServerError && error.isOffline) this.#bitmaps.delete(key);
      return;
    }
    for (const [old, bitmap] of this.#bitmaps) {
      if (this.#bitmaps.size <= KEPT_TILES) break;
      if (this.#wanted.has(old) || !bitmap) continue;
      bitmap.close();
      this.#bitmaps.delete(old);
    }
    this.onLoad();
  }
}

/**
 * Return the level that the zoom needs, and the one at which the image is one tile.
 * @param {Viewport} viewport
 */
function levelsFor({ scale, shape }) {
  const coarsest = Math.max(Math.ceil(Math.log2(Math.max(...shape) / SIDE)), 0);
  const fine = Math.max(Math.floor(Math.log2(1 / (scale * devicePixelRatio))), 0);
  return [Math.min(fine, coarsest), coarsest];
}

/**
 * @param {Viewport} viewport
 * @param {number} level
 */
function tilesIn(viewport, level) {
  const [height, width] = viewport.shape;
  const [step, span] = [2 ** level, SIDE * 2 ** level];
  const low = viewport.toImage({ x: 0, y: 0 });
  const high = viewport.toImage({ x: viewport.width, y: viewport.height });
  const first = (/** @type {number} */ at) => Math.max(Math.floor(at / span), 0) * span;
  /** @type {Tile[]} */
  const tiles = [];
  for (let y = first(low.y); y < Math.min(high.y, height); y += span) {
    for (let x = first(low.x); x < Math.min(high.x, width); x += span) {
      tiles.push({ key: `${level}/${y / span}/${x / span}`, x, y, step });
    }
  }
  return tiles;
}
