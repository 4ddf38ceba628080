// Show the page that the address names: #/MODE is the gallery, and #/MODE/IMAGE the editor.

/** @import { Mode, Page } from "./types.js" */
import { editorPage } from "./editor/page.js";
import { galleryPage } from "./gallery/page.js";
import { startPage } from "./gallery/start.js";
import { explain, sleep } from "./shared/api.js";
import { byId, notice } from "./shared/dom.js";
import { folder, loadFolder } from "./shared/folder.js";
import { useShortcuts } from "./shared/keys.js";
import { resumeEdits } from "./shared/remote.js";
import { styleSaved } from "./shared/style_fields.js";

let leaving = new AbortController();

function show() {
  leaving.abort();
  leaving = new AbortController();
  const [, named, image] = location.hash.split("/");
  /** @type {Mode} */
  const mode = named === "mask" || named === "objects" ? named : folder.usual_mode;
  /** @type {Page} */
  let page;
  if (image) page = editorPage(mode, image, leaving.signal);
  else if (folder.takes_uploads) page = startPage(leaving.signal);
  else page = galleryPage(mode, leaving.signal);
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  byId("page").replaceChildren(page.element);
  useShortcuts(page.shortcuts);
}

/** Show the page again if another tab has changed the options or the model. */
async function followSettings() {
  await styleSaved;
  const settings = () => JSON.stringify([folder.style, folder.chosen_models]);
  const before = settings();
  // The banner says if the server is out of reach.
  await loadFolder().catch(() => {});
  if (settings() !== before) show();
}

// A file that is dropped beside its target would replace the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());

for (;;) {
  try {
    await loadFolder();
    break;
  } catch (error) {
    byId("page").replaceChildren(notice("segkit cannot open the folder", explain(error)));
    byId("banner").hidden = true;
    await sleep(2000);
  }
}
resumeEdits();
addEventListener("hashchange", show);
for (const type of ["hashchange", "focus"]) addEventListener(type, followSettings);
show();
