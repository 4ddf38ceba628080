// The finished cut-out, with its options.

/** @import { Session } from "./session.js" */
import { download, explain, reported, request } from "../shared/api.js";
import { button, h, setText } from "../shared/dom.js";
import { folder } from "../shared/folder.js";
import { showBlob } from "../shared/pictures.js";
import { allSaved } from "../shared/remote.js";
import { styleFields, styleSaved } from "../shared/style_fields.js";

// The preview waits for a pause in the drawing, as a soft edge takes a while to compute.
const DELAY = 400;

/**
 * @param {Session} session
 * @param {AbortSignal} signal
 */
export function cutoutPanel(session, signal) {
  const { remote } = session;
  const [image, remark] = [h("img", { alt: "The finished cut-out", hidden: true }), h("p")];
  const preview = h("div", "preview", image, remark);
  const save = button("Download", saveCutout, { icon: "download", key: "D", kind: "primary" });
  const restart = button("Find the subject", () => remote.edit({ kind: "find" }), {
    title: "Start again with the model's own choice",
  });
  const clear = button("Clear", () => session.editSelected({ kind: "delete" }), {
    title: "Start with an empty mask",
  });
  let [shown, isLoading, isSaving, timer] = ["", false, false, 0];

  async function saveCutout() {
    if (save.disabled) return;
    isSaving = true;
    show();
    await Promise.all([allSaved(), styleSaved]);
    await reported(download(`${remote.path}/cutout`));
    isSaving = false;
    show();
  }

  /** Identify the cut-out to show. There is none while the mask is about to change. */
  function wanted() {
    const mask = session.target;
    if (!mask?.revision || mask.is_pending || !mask.runs.length) return "";
    return JSON.stringify([mask.revision, folder.style]);
  }

  async function load() {
    const version = wanted();
    if (isLoading || signal.aborted || !version || version === shown) return;
    isLoading = true;
    try {
      const path = `${remote.path}/cutout/preview?version=${encodeURIComponent(version)}`;
      showBlob(image, await (await request("GET", path, undefined, signal)).blob());
      image.hidden = false;
      setText(remark, "");
    } catch (error) {
      image.hidden = true;
      setText(remark, explain(error));
    }
    [shown, isLoading] = [version, false];
    show();
  }

  function show() {
    const isEmpty = !session.target?.runs.length;
    preview.classList.toggle("is-stale", !isEmpty && wanted() !== shown);
    preview.hidden = clear.disabled = isEmpty;
    save.disabled = isEmpty || isSaving;
    setText(save, isSaving ? "Preparing…" : "Download");
    clearTimeout(timer);
    timer = setTimeout(load, DELAY);
  }

  session.addEventListener("change", show);
  const fields = styleFields(() => {
    session.changed();
    load();
  });
  return {
    sections: [h("section", "", h("header", "", h("h2", "", "Cut-out"), save), preview, fields)],
    restart: h("div", "actions", restart, clear),
    shortcuts: [{ keys: ["d"], text: "Download the cut-out", run: saveCutout }],
  };
}
