// Call the server. The token is in a cookie, which the printed link has set.

import { byId, h, toast } from "./dom.js";

export const ROOT = "/api/folder";
const OFFLINE =
  "The server does not answer. Start segkit serve again, and open its link. " +
  "Your latest edits are kept in this browser.";
const SIGNED_OUT = "Open the link that segkit serve has printed. It has the key to this folder.";

export class ServerError extends Error {
  /**
   * @param {string} message
   * @param {number} status It is 0 if there was no answer.
   */
  constructor(message, status) {
    super(message);
    this.status = status;
  }

  /** Whether the server is out of reach, so that the request may work later as it is. */
  get isOffline() {
    return this.status === 0 || this.status === 401;
  }
}

/**
 * @param {string} method
 * @param {string} path
 * @param {unknown} [body]
 * @param {AbortSignal} [signal]
 */
export async function request(method, path, body, signal) {
  const isJson = body !== undefined && !(body instanceof FormData);
  const response = await fetch(ROOT + path, {
    method,
    signal,
    headers: isJson ? { "Content-Type": "application/json" } : {},
    body: isJson ? JSON.stringify(body) : body,
  }).catch(() => signal?.throwIfAborted());
  const fault = !response ? OFFLINE : response.status === 401 ? SIGNED_OUT : "";
  // A picture may come from the browser's cache, which says nothing of the server.
  if (fault || !response?.headers.get("Content-Type")?.startsWith("image/")) {
    Object.assign(byId("banner"), { textContent: fault, hidden: !fault });
  }
  if (!response || fault) throw new ServerError(fault, response?.status ?? 0);
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: "see the server's terminal" }));
  throw new ServerError(problem.detail, response.status);
}

/**
 * @param {string} path
 * @returns {Promise<any>}
 */
export async function get(path) {
  return (await request("GET", path)).json();
}

/** @param {unknown} error */
export function explain(error) {
  const text = error instanceof Error ? error.message : String(error);
  return /^\S*[._/]/.test(text) ? text : text.charAt(0).toUpperCase() + text.slice(1);
}

/**
 * Show a failure of something that the user has asked for. Return whether it worked.
 * @param {Promise<unknown>} work
 */
export async function reported(work) {
  try {
    await work;
    return true;
  } catch (error) {
    toast(explain(error), true);
    return false;
  }
}

/**
 * Download a file that takes a while to make. A plain link could not show a failure.
 * @param {string} path
 */
export async function download(path) {
  const response = await request("GET", path);
  const name = response.headers.get("Content-Disposition")?.split("''")[1] ?? "";
  const href = URL.createObjectURL(await response.blob());
  h("a", { href, download: decodeURIComponent(name) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** @param {number} milliseconds */
export function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** A pause between two polls, which new work can end early. */
export class Pause {
  #wake = () => {};
  #isSkipped = false;

  /** @param {number} milliseconds */
  async wait(milliseconds) {
    if (!this.#isSkipped) {
      await new Promise((resolve) => {
        this.#wake = () => resolve(null);
        setTimeout(resolve, milliseconds);
      });
    }
    this.#isSkipped = false;
  }

  skip() {
    this.#isSkipped = true;
    this.#wake();
  }
}
