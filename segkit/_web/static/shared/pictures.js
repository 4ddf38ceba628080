// Fetch pictures a few at a time. A browser has only six connections, and edits need one too.

import { request } from "./api.js";

export class PictureQueue {
  /** @type {(() => void)[]} */
  #waiting = [];

  /** @param {number} places */
  constructor(places) {
    this.places = places;
  }

  /**
   * Return null if the picture is no longer needed when its turn comes.
   * @param {string} path
   * @param {() => boolean} isWanted
   */
  async fetch(path, isWanted) {
    if (this.places > 0) this.places--;
    else await new Promise((resolve) => this.#waiting.push(() => resolve(null)));
    try {
      return isWanted() ? await (await request("GET", path)).blob() : null;
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.places++;
    }
  }
}

/**
 * @param {HTMLImageElement} image
 * @param {Blob} picture
 */
export function showBlob(image, picture) {
  const address = URL.createObjectURL(picture);
  image.onload = image.onerror = () => URL.revokeObjectURL(address);
  image.src = address;
}
