// The folder's images in one mode, in the order in which they are reviewed.

/** @import { ImageRecord, Listing, Mode, Status, Tasks } from "../types.js" */
import { get, Pause } from "../shared/api.js";
import { folder } from "../shared/folder.js";

/** @typedef {"all" | "todo" | "corrected" | "approved"} Filter */

/** @type {Status[]} */
const ORDER = ["failed", "todo", "new", "corrected", "approved"];
const HELD_AHEAD = 20;
const names = new Intl.Collator("en", { numeric: true });

export class Images {
  /** @type {Map<string, ImageRecord>} */
  records = new Map();
  /** @type {Tasks | null} */
  tasks = null;
  /** @type {Filter} */
  filter = "all";
  /** The image that has the cursor. */
  current = "";
  /** Until the user moves the cursor, it stays on the first image as new results arrive. */
  hasMoved = false;
  /**
   * The statuses that the user has given, until the server lists them.
   * @type {Map<string, Status>}
   */
  expected = new Map();
  /** @type {string[]} */
  #order = [];
  #revision = 0;
  #pause = new Pause();

  /** @param {Mode} mode */
  constructor(mode) {
    this.mode = mode;
  }

  /** @param {ImageRecord} record */
  statusOf(record) {
    return this.expected.get(record.id) ?? record.status;
  }

  /** @param {Filter} filter */
  matching(filter = this.filter) {
    const records = this.#order.flatMap((id) => this.records.get(id) ?? []);
    if (filter === "all") return records;
    const wanted = filter === "todo" ? ["todo", "new", "failed"] : [filter];
    return records.filter((record) => wanted.includes(this.statusOf(record)));
  }

  /**
   * Put the least confident first. An edit does not call this, so images keep their places.
   * @param {string[]} held These stay at the front, in their order.
   */
  sort(held = []) {
    const records = [...this.records.values()];
    if (folder.takes_uploads) {
      this.#order = records.sort((a, b) => (b.added ?? 0) - (a.added ?? 0)).map(({ id }) => id);
      return;
    }
    records.sort(
      (a, b) =>
        ORDER.indexOf(a.status) - ORDER.indexOf(b.status) ||
        (a.confidence ?? 2) - (b.confidence ?? 2) ||
        names.compare(a.name, b.name),
    );
    this.#order = [...new Set([...held, ...records.map(({ id }) => id)])];
  }

  /** List the results up to the cursor and just after it. They must not move during a review. */
  #inReview() {
    const end = this.hasMoved ? this.#order.indexOf(this.current) + HELD_AHEAD : 0;
    return this.#order.slice(0, end).filter((id) => this.records.get(id)?.status !== "new");
  }

  /** Ask again now, as something has changed. */
  hurry() {
    this.#pause.skip();
  }

  async update() {
    /** @type {Listing} */
    const listing = await get(`/${this.mode}/images?since=${this.#revision}`);
    if (!this.#revision) this.records.clear();
    const hasNewResults = listing.images.some(({ id, status, confidence }) => {
      const before = this.records.get(id);
      const isRerun =
        before?.status === "todo" && status === "todo" && before.confidence !== confidence;
      const isFirst = before?.status === "new" && (status === "todo" || status === "failed");
      return !before || isRerun || isFirst;
    });
    const held = this.#inReview();
    for (const record of listing.images) this.records.set(record.id, record);
    if (hasNewResults) this.sort(held);
    this.tasks = listing.tasks;
    // If an image has gone, the next update lists them all.
    this.#revision = this.records.size === listing.count ? listing.revision : 0;
    if (!this.#revision && listing.count !== this.records.size) this.hurry();
  }

  /**
   * @param {() => void} onChange
   * @param {AbortSignal} signal
   */
  async watch(onChange, signal) {
    const pause = (this.#pause = new Pause());
    while (!signal.aborted) {
      const start = performance.now();
      // The banner says if the server is out of reach.
      if (!document.hidden || !this.tasks) await this.update().catch(() => {});
      if (!signal.aborted) onChange();
      const isBusy = this.tasks?.batch.is_busy || this.tasks?.learning.is_busy;
      await pause.wait(Math.max(isBusy ? 400 : 1500, 4 * (performance.now() - start)));
    }
  }
}

/** @type {Record<Mode, Images>} */
export const images = { mask: new Images("mask"), objects: new Images("objects") };
