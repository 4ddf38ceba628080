// The start page: drop or paste photographs, and download their cut-outs.

/** @import { ImageRecord, Page } from "../types.js" */
import { download, explain, reported, request } from "../shared/api.js";
import {
  button,
  choice,
  chooseFiles,
  count,
  h,
  setText,
  showDialog,
  toast,
} from "../shared/dom.js";
import { folder } from "../shared/folder.js";
import { icon } from "../shared/icons.js";
import { keysButton } from "../shared/keys.js";
import { allSaved } from "../shared/remote.js";
import { changeStyle, styleFields, styleSaved } from "../shared/style_fields.js";
import { exportZip } from "./export.js";
import { Grid } from "./grid.js";
import { images } from "./images.js";
import { progressBar } from "./progress.js";

/** @type {[string, string][]} */
const BACKGROUNDS = [
  ["", "Transparent"],
  ["#ffffff", "White"],
  ["#000000", "Black"],
];
const list = images.mask;
/**
 * The files that wait to be sent. Sending goes on while the editor is open.
 * @type {File[]}
 */
const waiting = [];
/** @type {string[]} */
const refusals = [];

/** @param {File[]} files */
async function upload(files) {
  const isRunning = waiting.length > 0;
  waiting.push(...files);
  list.hurry();
  if (isRunning) return;
  refusals.length = 0;
  for (let file = waiting[0]; file; file = waiting[0]) {
    const form = new FormData();
    form.append("file", file);
    try {
      if (file.size > folder.max_upload_mb * 1e6) {
        throw new Error(
          `${file.name} is over ${folder.max_upload_mb} MB; save it as a smaller JPEG`,
        );
      }
      // A folder arrives as a file that cannot be read.
      await file
        .slice(0, 1)
        .arrayBuffer()
        .catch(() => {
          throw new Error(`${file.name} cannot be read; if it is a folder, drop the files in it`);
        });
      await request("POST", "/uploads", form);
    } catch (error) {
      refusals.push(error instanceof Error ? error.message : explain(error));
    }
    waiting.shift();
    list.hurry();
  }
}

addEventListener("beforeunload", (event) => waiting.length && event.preventDefault());

/**
 * @param {AbortSignal} signal
 * @returns {Page}
 */
export function startPage(signal) {
  const version = () => String(list.tasks?.batch.is_busy);
  const grid = new Grid("mask", { width: 290, footerHeight: 84, version, footer }, signal);
  const progress = progressBar();
  const choose = () => chooseFiles("image/*,.heic,.heif,.tif,.tiff", upload);
  const sending = h("p", "", "");
  const zone = h(
    "div",
    "drop",
    h("p", "purpose", "Remove the background of your photographs"),
    icon("upload"),
    h("h2", "", "Drop photographs here"),
    sending,
    button("Choose photographs", choose, { kind: "primary" }),
  );
  const faults = h("p", { role: "alert" });
  const dismiss = button("Dismiss", () => {
    refusals.length = 0;
    show();
  });
  const refused = h("div", "faults", faults, dismiss);
  const zip = button("Download all", downloadAll, { icon: "download", kind: "primary" });
  const resume = button("Cut out the rest", async () => {
    await reported(request("POST", "/mask/run"));
    list.hurry();
  });
  const setBackground = (/** @type {string} */ background) =>
    changeStyle({ background }).then(show);
  const backgrounds = choice("Background", BACKGROUNDS, setBackground);
  const colour = h("input", {
    type: "color",
    ariaLabel: "Another colour",
    title: "Another colour",
  });
  colour.value = "#dbeafe";
  colour.onchange = () => setBackground(colour.value);
  const more = button("More options", showOptions, { icon: "options" });
  const options = h("div", "bar wraps", "Background", backgrounds.element, colour, more);
  let isExporting = false;

  function showOptions() {
    const done = button("Done", () => dialog.close(), { kind: "primary" });
    const remark = h("p", "status", "These apply to every download. Edit shows the exact result.");
    const dialog = showDialog("Cut-out options", styleFields(show), h("footer", "", remark, done));
  }

  async function downloadAll() {
    zip.disabled = isExporting = true;
    const exporting = exportZip("mask", { format: "cutout" }, ({ done, total }) => {
      setText(zip, `Preparing ${done} of ${total}`);
    });
    await reported(exporting.then(([fault]) => fault && toast(`Not in the file: ${fault}`, true)));
    isExporting = false;
    setText(zip, "Download all");
    show();
  }

  /** @param {ImageRecord} record */
  function footer({ id, name, status }) {
    const save = button(
      "Download",
      async () => {
        save.disabled = true;
        await Promise.all([allSaved(), styleSaved]);
        await reported(download(`/mask/images/${id}/cutout`));
        save.disabled = false;
      },
      { icon: "download" },
    );
    const edit = button("Edit", () => (location.hash = `#/mask/${id}`), { icon: "brush" });
    const remove = button(
      "Remove",
      async () => {
        if (status !== "corrected" || confirm(`Remove ${name}, with your corrections?`)) {
          await reported(request("DELETE", `/uploads/${id}`));
        }
        list.hurry();
      },
      { icon: "trash", kind: "icon quiet" },
    );
    const busy = list.tasks?.batch.is_busy
      ? h("p", "working", "Cutting out…")
      : h("p", "", "Not cut out yet");
    const actions =
      status === "new" ? [busy] : status === "failed" ? [h("p", "", "Failed")] : [save, edit];
    return h("footer", "tall", h("h3", { title: name }, name), h("div", "", ...actions, remove));
  }

  function show() {
    const records = list.matching("all");
    const isBusy = !!list.tasks?.batch.is_busy;
    const pending = records.filter(({ status }) => status === "new" || status === "failed").length;
    element.classList.toggle("is-empty", !records.length);
    const backdrop = folder.style.background.startsWith("#") ? folder.style.background : "";
    element.style.setProperty("--backdrop", backdrop || "var(--chequer)");
    backgrounds.show(folder.style.background);
    grid.show(records, "");
    progress.show(list.tasks, "mask");
    const idle = "or paste them. They stay on the computer that runs segkit.";
    setText(sending, waiting.length ? `Adding ${count(waiting.length, "photograph")}…` : idle);
    setText(faults, refusals.join("\n"));
    refused.hidden = !refusals.length;
    zip.hidden = options.hidden = !records.length;
    zip.disabled = isExporting || isBusy || waiting.length > 0 || pending === records.length;
    resume.hidden = isBusy || !pending;
  }

  const header = h(
    "header",
    "bar",
    h("img", { src: "/static/icon.svg", alt: "", className: "logo" }),
    h("h1", "", "segkit"),
    h("span", "space"),
    resume,
    zip,
    keysButton(),
  );
  const hint = h(
    "p",
    "hint",
    `Saved in ${folder.output}. To work on a folder of your own, run: segkit serve FOLDER`,
  );
  const element = h(
    "main",
    "gallery start",
    header,
    options,
    zone,
    refused,
    progress.element,
    grid.element,
    hint,
  );

  /** @param {DataTransfer | null} transfer */
  function take(transfer) {
    zone.classList.remove("is-over");
    if (transfer?.files.length) upload([...transfer.files]);
    else toast("That is not a file. Save or copy the picture itself, and try again.", true);
  }

  addEventListener("drop", (event) => take(event.dataTransfer), { signal });
  addEventListener(
    "paste",
    (event) => document.querySelector("dialog") ?? take(event.clipboardData),
    { signal },
  );
  addEventListener("dragover", () => zone.classList.add("is-over"), { signal });
  addEventListener("dragleave", () => zone.classList.remove("is-over"), { signal });
  document.title = "segkit";
  show();
  list.watch(show, signal);
  return {
    element,
    shortcuts: [
      { keys: ["Ctrl+v"], text: "Paste a photograph" },
      { keys: ["o"], text: "Choose photographs", run: choose },
    ],
  };
}
