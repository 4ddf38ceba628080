// A grid of cards, of which only those in view exist. So thousands of images cost no more than few.

/** @import { ImageRecord, Mode } from "../types.js" */
import { explain, ServerError } from "../shared/api.js";
import { h } from "../shared/dom.js";
import { PictureQueue, showBlob } from "../shared/pictures.js";

const GAP = 14;
const queue = new PictureQueue(3);

/**
 * @typedef {object} Cards
 * @property {number} width The least width of a card.
 * @property {number} footerHeight
 * @property {(record: ImageRecord) => string} version It changes whenever the footer does.
 * @property {(record: ImageRecord) => HTMLElement} footer
 */

export class Grid {
  columns = 1;
  /** @type {ImageRecord[]} */
  #records = [];
  #current = "";
  #rowHeight = 1;
  /** @type {Map<string, Card>} */
  #shown = new Map();
  #content = h("div", { role: "list" });
  element = h("div", { className: "grid", onscroll: () => this.#draw() }, this.#content);
  #needsReveal = false;

  /**
   * @param {Mode} mode
   * @param {Cards} cards
   * @param {AbortSignal} signal
   */
  constructor(mode, cards, signal) {
    this.mode = mode;
    this.cards = cards;
    const observer = new ResizeObserver(() => this.#draw());
    observer.observe(this.element);
    signal.addEventListener("abort", () => observer.disconnect());
  }

  /**
   * @param {ImageRecord[]} records
   * @param {string} current
   * @param {boolean} [reveals] Whether to scroll to the current image.
   */
  show(records, current, reveals = false) {
    this.#records = records;
    this.#current = current;
    this.#needsReveal ||= reveals;
    this.#draw();
  }

  #draw() {
    const { element, cards } = this;
    if (!element.clientWidth) return;
    this.columns = Math.max(Math.floor((element.clientWidth - GAP) / (cards.width + GAP)), 1);
    const width = Math.floor((element.clientWidth - GAP) / this.columns) - GAP;
    this.#rowHeight = Math.round(0.75 * width) + cards.footerHeight + GAP;
    const rows = Math.ceil(this.#records.length / this.columns);
    this.#content.style.height = `${rows * this.#rowHeight + GAP}px`;
    if (this.#needsReveal) this.#reveal();

    const first = Math.floor(element.scrollTop / this.#rowHeight) * this.columns;
    const end =
      (Math.ceil((element.scrollTop + element.clientHeight) / this.#rowHeight) + 1) * this.columns;
    const before = this.#shown;
    this.#shown = new Map();
    this.#records.slice(first, end).forEach((record, offset) => {
      const card = before.get(record.id) ?? new Card(this.mode, record, this.#content);
      const [row, column] = [Math.floor((first + offset) / this.columns), offset % this.columns];
      this.#shown.set(record.id, card);
      card.show(record, cards, record.id === this.#current);
      Object.assign(card.element.style, {
        left: `${GAP + column * (width + GAP)}px`,
        top: `${GAP + row * this.#rowHeight}px`,
        width: `${width}px`,
        height: `${this.#rowHeight - GAP}px`,
      });
    });
    for (const [id, card] of before) if (!this.#shown.has(id)) card.element.remove();
    // The Tab key and screen readers follow the order of the elements.
    [...this.#shown.values()].forEach(({ element }, index) => {
      const occupant = this.#content.children[index];
      if (occupant !== element) occupant.before(element);
    });
  }

  #reveal() {
    const { element } = this;
    const index = this.#records.findIndex(({ id }) => id === this.#current);
    const top = Math.floor(Math.max(index, 0) / this.columns) * this.#rowHeight;
    const least = top + this.#rowHeight + GAP - element.clientHeight;
    element.scrollTop = Math.min(Math.max(element.scrollTop, least), top);
    this.#needsReveal = false;
  }
}

class Card {
  #revision = 0;
  #version = "";
  #image = h("img", { alt: "", draggable: false });
  #fault = h("p", "fault");
  /** @type {HTMLElement} */
  #footer = h("footer");

  /**
   * @param {Mode} mode
   * @param {ImageRecord} record
   * @param {HTMLElement} parent
   */
  constructor(mode, record, parent) {
    this.path = `/${mode}/images/${record.id}/thumbnail`;
    const link = { href: `#/${mode}/${record.id}`, ariaLabel: `Open ${record.name}`, tabIndex: -1 };
    const picture = h("a", link, this.#image, this.#fault);
    this.element = h("div", { className: "card", role: "listitem" }, picture, this.#footer);
    parent.append(this.element);
  }

  /**
   * @param {ImageRecord} record
   * @param {Cards} cards
   * @param {boolean} isCurrent
   */
  show(record, cards, isCurrent) {
    this.element.ariaCurrent = String(isCurrent);
    const version = `${record.revision} ${cards.version(record)}`;
    if (version !== this.#version) {
      this.#version = version;
      this.#footer.replaceWith((this.#footer = cards.footer(record)));
    }
    if (record.revision !== this.#revision) this.#load(record);
  }

  /** @param {ImageRecord} record */
  async #load({ revision, error }) {
    this.#revision = revision;
    this.#fault.textContent = error ? explain(error) : "";
    const isWanted = () => this.element.isConnected && this.#revision === revision;
    try {
      const picture = await queue.fetch(`${this.path}?revision=${revision}`, isWanted);
      if (picture && isWanted()) showBlob(this.#image, picture);
      else if (this.#revision === revision) this.#revision = 0;
    } catch (fault) {
      if (fault instanceof ServerError && fault.isOffline) this.#revision = 0;
      else if (!error) this.#fault.textContent = explain(fault);
    }
  }
}
