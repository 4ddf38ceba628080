// The editor's top bar: which image this is, whether it is saved, undo, and approval.

/** @import { Shortcut } from "../types.js" */
/** @import { Remote } from "../shared/remote.js" */
/** @import { Session } from "./session.js" */
import { images } from "../gallery/images.js";
import { button, h, setText, toast } from "../shared/dom.js";
import { folder, modeChoice } from "../shared/folder.js";
import { keysButton } from "../shared/keys.js";

/**
 * The ids that the arrows step through. They are fixed when the editor is entered, so an image
 * that has left the gallery's filter can still be reached.
 * @type {string[]}
 */
let sequence = [];
let expected = "";

/**
 * @param {Session} session
 * @param {string} image
 * @param {() => boolean} undoDrawing It returns whether there was a drawing to take back.
 */
export function editorHeader(session, image, undoDrawing) {
  const { mode, remote } = session;
  const list = images[mode];
  const [name, position, saved] = [
    h("h1"),
    h("span", "position"),
    h("span", { className: "saved", role: "status" }),
  ];
  const quiet = "icon quiet";
  const back = button("Gallery", leave, { icon: "gallery", key: "G", kind: "quiet narrow" });
  const previous = button("Previous", () => step(-1), { icon: "previous", key: "←", kind: quiet });
  const next = button("Next", () => step(1), { icon: "next", key: "→", kind: quiet });
  const undo = button("Undo", undoEdit, { icon: "undo", key: "Ctrl+Z", kind: quiet });
  const redo = button("Redo", redoEdit, { icon: "redo", key: "Ctrl+Y", kind: quiet });
  const approve = button("Approve", () => approveAs(!remote.isApproved), {
    icon: "check",
    key: "A",
    kind: "approve",
  });

  function leave() {
    location.hash = `#/${mode}`;
  }

  /** @param {number} by */
  function step(by) {
    const id = sequence[sequence.indexOf(image) + by];
    if (id) location.replace((expected = `#/${mode}/${id}`));
    return !!id;
  }

  function undoEdit() {
    if (!undoDrawing() && remote.state) remote.edit({ kind: "undo" });
  }

  function redoEdit() {
    if (remote.state) remote.edit({ kind: "redo" });
  }

  /** @param {boolean} value */
  function approveAs(value) {
    if (approve.disabled || folder.takes_uploads) return;
    remote.edit({ kind: "approve", value });
    if (value && !step(1)) toast("Approved. That was the last image.");
  }

  function fixSequence() {
    const isListed = list.matching().some(({ id }) => id === image);
    sequence = list.matching(isListed ? list.filter : "all").map(({ id }) => id);
  }

  function show() {
    const { state, unsent } = remote;
    const index = sequence.indexOf(image);
    name.title = list.records.get(image)?.name ?? "";
    setText(name, name.title);
    document.title = `${name.title} – segkit`;
    setText(position, index < 0 ? "" : `${index + 1} / ${sequence.length}`);
    previous.disabled = index <= 0;
    next.disabled = index < 0 || index === sequence.length - 1;
    undo.disabled = !(state?.can_undo || unsent.length);
    redo.disabled = !state?.can_redo;
    approve.disabled = !state || (mode === "mask" && !state.has_result);
    approve.ariaPressed = String(remote.isApproved);
    setText(approve, remote.isApproved ? "Approved" : "Approve");
    setText(saved, savingOf(remote));
    saved.title = state?.save_error || `Your work is saved in ${folder.output}`;
    saved.classList.toggle("error", savingOf(remote) === "Not saved");
  }

  Object.assign(list, { current: image, hasMoved: true });
  if (location.hash !== expected) fixSequence();
  expected = "";
  if (!list.records.has(image))
    list
      .update()
      .then(fixSequence)
      .then(show, () => {});
  session.addEventListener("change", show);

  /** @type {Shortcut[]} */
  const shortcuts = [
    { keys: ["Ctrl+z"], text: "Undo", run: undoEdit },
    { keys: ["Ctrl+y", "Ctrl+Shift+z"], text: "Redo", run: redoEdit },
    { keys: ["ArrowLeft"], text: "Previous image", run: () => step(-1) },
    { keys: ["ArrowRight"], text: "Next image", run: () => step(1) },
    { keys: ["g"], text: "Back to the gallery", run: leave },
  ];
  if (!folder.takes_uploads)
    shortcuts.push(
      { keys: ["a"], text: "Approve, and go to the next", run: () => approveAs(true) },
      { keys: ["u"], text: "Take back the approval", run: () => approveAs(false) },
    );
  const reviewing = folder.takes_uploads ? [] : [modeChoice(mode, image), approve];
  const items = [back, previous, position, next, name, saved, h("span", "space"), undo, redo];
  return { element: h("header", "bar", ...items, ...reviewing, keysButton()), shortcuts };
}

/** @param {Remote} remote */
function savingOf({ state, unsaved, isOffline, error }) {
  if (!state) return "";
  if (state.is_saved && !unsaved.length) return state.has_result ? "Saved" : "";
  return isOffline || error || state.save_error ? "Not saved" : "Saving…";
}
