// Which part of the image is on the screen. Screen positions are in CSS pixels.

/** @import { Box, Point } from "../types.js" */

const MAX_SCALE = 64;
const PADDING = 16;

export class Viewport {
  /** The screen's pixels for one of the image's, and where the image's corner is. */
  scale = 1;
  x = 0;
  y = 0;
  width = 1;
  height = 1;
  /** @type {[number, number]} */
  shape = [1, 1];
  #isFitted = true;

  get #fittingScale() {
    const [height, width] = this.shape;
    const room = Math.min((this.width - 2 * PADDING) / width, (this.height - 2 * PADDING) / height);
    return Math.min(Math.max(room, 1e-3), MAX_SCALE);
  }

  /**
   * @param {number} width
   * @param {number} height
   */
  resize(width, height) {
    const [dx, dy] = [(width - this.width) / 2, (height - this.height) / 2];
    Object.assign(this, { width, height });
    if (this.#isFitted) this.fit();
    else this.pan(dx, dy);
  }

  fit() {
    this.scale = this.#fittingScale;
    this.#centre({ x: this.shape[1] / 2, y: this.shape[0] / 2 });
    this.#isFitted = true;
  }

  /**
   * Pan to a box, unless its middle is in view.
   * @param {Box} box
   */
  reveal([top, left, bottom, right]) {
    const middle = { x: (left + right) / 2, y: (top + bottom) / 2 };
    const { x, y } = this.toScreen(middle);
    if (x < 0 || y < 0 || x > this.width || y > this.height) this.#centre(middle);
  }

  /**
   * @param {number} factor
   * @param {Point} fixed The place on the screen that does not move.
   */
  zoom(factor, fixed = { x: this.width / 2, y: this.height / 2 }) {
    const least = Math.min(this.#fittingScale / 2, 1);
    const change = Math.min(Math.max(this.scale * factor, least), MAX_SCALE) / this.scale;
    this.scale *= change;
    this.pan((fixed.x - this.x) * (1 - change), (fixed.y - this.y) * (1 - change));
  }

  /**
   * Some of the image always stays in view.
   * @param {number} dx
   * @param {number} dy
   */
  pan(dx, dy) {
    const [height, width, kept] = [this.shape[0] * this.scale, this.shape[1] * this.scale, 40];
    this.x = Math.min(Math.max(this.x + dx, kept - width), this.width - kept);
    this.y = Math.min(Math.max(this.y + dy, kept - height), this.height - kept);
    this.#isFitted = false;
  }

  /** @param {Point} point */
  toImage({ x, y }) {
    return { x: (x - this.x) / this.scale, y: (y - this.y) / this.scale };
  }

  /** @param {Point} point */
  toScreen({ x, y }) {
    return { x: this.x + x * this.scale, y: this.y + y * this.scale };
  }

  /** @param {Point} point */
  #centre({ x, y }) {
    this.x = this.width / 2 - x * this.scale;
    this.y = this.height / 2 - y * this.scale;
  }
}
