// One image's state on the server. Each edit stays in the browser's storage until it is on disk,
// so it is sent again after a reload, or after the server has been restarted.

/** @import { Action, Annotation, Edit, ImageState, Mode } from "../types.js" */
import { explain, Pause, request, ServerError, sleep } from "./api.js";
import { toast } from "./dom.js";
import { folder } from "./folder.js";

const PAGE = crypto.getRandomValues(new Uint32Array(2)).join("-");
const BUSY_PAUSE = 40;
const IDLE_PAUSE = 1000;
/** @type {Map<string, Remote>} */
const remotes = new Map();
let editCount = 0;
let hasStorageFailed = false;

/** It sends a "change" event after each edit and each answer, and "saved" when edits are on disk. */
export class Remote extends EventTarget {
  /** @type {ImageState | null} */
  state = null;
  /** @type {Map<number, Annotation>} */
  annotations = new Map();
  /** Why the image cannot be opened. */
  error = "";
  isOffline = false;
  /** @type {Edit[]} */
  unsaved = [];
  #watchers = 0;
  #isRunning = false;
  #isNewlyShown = false;
  #message = 0;
  #pause = new Pause();

  /** @param {string} path */
  constructor(path) {
    super();
    this.path = path;
  }

  /**
   * @param {Mode} mode
   * @param {string} image
   */
  static of(mode, image) {
    return remoteAt(`/${mode}/images/${image}`);
  }

  /** The edits that the server's state does not show yet. */
  get unsent() {
    return this.unsaved.filter((edit) => edit.number > (this.state?.edits[edit.page] ?? -1));
  }

  get isApproved() {
    const last = this.unsent.at(-1);
    return last ? last.kind === "approve" && last.value !== false : !!this.state?.is_approved;
  }

  /** @param {Action} action */
  edit(action) {
    const edit = { ...action, page: PAGE, number: ++editCount };
    withStorage((storage) => storage.setItem(this.#key(edit), JSON.stringify([this.path, edit])));
    this.resume(edit);
  }

  /** @param {Edit} edit */
  resume(edit) {
    this.unsaved.push(edit);
    this.dispatchEvent(new Event("change"));
    this.#run();
  }

  /**
   * Follow the state until the signal is aborted.
   * @param {() => void} onChange
   * @param {AbortSignal} signal
   */
  watch(onChange, signal) {
    this.#watchers++;
    this.#isNewlyShown = true;
    this.addEventListener("change", onChange, { signal });
    signal.addEventListener("abort", () => this.#watchers--);
    this.#run();
  }

  /** @param {Edit} edit */
  #key(edit) {
    return `${storagePrefix()}${edit.page} ${edit.number}`;
  }

  async #run() {
    this.#pause.skip();
    if (this.#isRunning) return;
    this.#isRunning = true;
    remotes.set(this.path, this);
    while (this.#watchers || this.unsaved.length) {
      if (!document.hidden || this.unsaved.length || !this.state) await this.#exchange();
      const { state } = this;
      const isBusy = this.unsaved.length || (state && (!state.is_saved || state.is_queued));
      const isStuck = this.isOffline || this.error || state?.save_error;
      await this.#pause.wait(isBusy && !isStuck ? BUSY_PAUSE : IDLE_PAUSE);
    }
    this.#isRunning = false;
    remotes.delete(this.path);
  }

  async #exchange() {
    const edits = this.unsent;
    const since = this.#isNewlyShown && !edits.length ? 0 : (this.state?.revision ?? 1);
    const before = JSON.stringify(this.#summary());
    try {
      // A server that has been restarted lacks the earlier edits too. Any other skips them.
      const response = edits.length
        ? await request("POST", `${this.path}/edits?since=${since}`, this.unsaved)
        : await request("GET", `${this.path}?since=${since}`);
      this.#isNewlyShown &&= since > 0;
      this.#take(await response.json());
      this.error = "";
      this.isOffline = false;
    } catch (error) {
      const status = error instanceof ServerError ? error.status : 0;
      this.isOffline = !(error instanceof ServerError) || error.isOffline;
      if (!this.isOffline && this.error !== explain(error)) {
        this.error = explain(error);
        if (edits.length) toast(`Not saved. ${this.error}`, true);
      }
      // These would be refused again.
      if ([404, 413, 422].includes(status)) this.#forget(edits);
      // An image that cannot be read may be mended. A drawing waits for that, but no approval.
      if (status === 400) this.#forget(edits.filter(({ kind }) => kind === "approve"));
    }
    if (JSON.stringify(this.#summary()) !== before) this.dispatchEvent(new Event("change"));
  }

  #summary() {
    const { state } = this;
    return [state?.revision, state?.is_queued, state?.failure, this.error, this.isOffline];
  }

  /** @param {ImageState} state */
  #take(state) {
    const known = this.annotations;
    this.annotations = new Map();
    for (const { label, revision, change } of state.objects) {
      const annotation = change ? { ...change, label, revision } : known.get(label);
      if (annotation) this.annotations.set(label, annotation);
    }
    const [revision, text] = state.message;
    if (text && revision > this.#message && (this.state || !state.can_undo)) toast(explain(text));
    if (state.save_error && !this.state?.save_error) toast(`Not saved: ${state.save_error}`, true);
    this.#message = revision;
    this.state = state;
    this.#forget(
      this.unsaved.filter((edit) => edit.number <= (state.saved_edits[edit.page] ?? -1)),
    );
  }

  /** @param {Edit[]} edits */
  #forget(edits) {
    this.unsaved = this.unsaved.filter((edit) => !edits.includes(edit));
    for (const edit of edits) withStorage((storage) => storage.removeItem(this.#key(edit)));
    if (edits.length) this.dispatchEvent(new Event("saved"));
  }
}

/** @param {string} path */
function remoteAt(path) {
  return remotes.get(path) ?? new Remote(path);
}

function storagePrefix() {
  return `segkit edit ${folder.output}\n`;
}

/**
 * The storage may be full, or forbidden.
 * @param {(storage: Storage) => void} use
 */
function withStorage(use) {
  try {
    use(localStorage);
  } catch {
    hasStorageFailed = true;
  }
}

/** Send the edits that an earlier page has left. The server skips those that it has made. */
export function resumeEdits() {
  withStorage((storage) => {
    /** @type {[string, Edit][]} */
    const left = Object.keys(storage)
      .filter((key) => key.startsWith(storagePrefix()))
      .map((key) => JSON.parse(storage.getItem(key) ?? ""));
    left.sort((a, b) => a[1].number - b[1].number);
    for (const [path, edit] of left) remoteAt(path).resume(edit);
  });
}

/** Wait until the server has every edit, as a download must include them. */
export async function allSaved() {
  for (const remote of [...remotes.values()]) {
    while (
      remote.unsaved.length &&
      !(remote.isOffline || remote.error || remote.state?.save_error)
    ) {
      await sleep(BUSY_PAUSE);
    }
  }
}

addEventListener("beforeunload", (event) => {
  const isUnsent = [...remotes.values()].some((remote) => remote.unsent.length);
  if (hasStorageFailed && isUnsent) event.preventDefault();
});
