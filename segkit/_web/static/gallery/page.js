// The gallery: review a folder's results, least confident first.

/** @import { ImageRecord, Mode, Page, Status } from "../types.js" */
/** @import { Filter } from "./images.js" */
import { explain, reported, request } from "../shared/api.js";
import { button, choice, chooseFiles, count, h, notice, setText, toast } from "../shared/dom.js";
import { folder, loadFolder, modeChoice, modelSelect } from "../shared/folder.js";
import { keysButton } from "../shared/keys.js";
import { allSaved, Remote } from "../shared/remote.js";
import { showExport } from "./export.js";
import { Grid } from "./grid.js";
import { images } from "./images.js";
import { progressBar } from "./progress.js";

/** @type {[Filter, string][]} */
const FILTERS = [
  ["all", "All"],
  ["todo", "To do"],
  ["corrected", "Corrected"],
  ["approved", "Approved"],
];
/** @type {Record<Status, string>} */
const STATUSES = {
  new: "No result yet",
  todo: "To do",
  corrected: "Corrected",
  approved: "Approved",
  failed: "Failed",
};
/** @type {Record<Filter, [string, string]>} */
const EMPTY = {
  all: [
    "This folder has no images",
    "Copy images into it. For subfolders, add -r to segkit serve.",
  ],
  todo: ["Nothing is left to do", "Every image is corrected or approved. Export the results."],
  corrected: ["No image is corrected", "Open an image and edit it. It is then listed here."],
  approved: ["No image is approved", "Press A on an image whose result is right."],
};
/** @type {Set<string>} */
const shownFaults = new Set();
// Learning takes minutes, and may end while the editor is open.
let wasLearning = false;

/**
 * @param {Mode} mode
 * @param {AbortSignal} signal
 * @returns {Page}
 */
export function galleryPage(mode, signal) {
  const list = images[mode];
  const version = (/** @type {ImageRecord} */ record) => list.statusOf(record);
  const grid = new Grid(mode, { width: 220, footerHeight: 58, version, footer }, signal);
  const filters = choice("Filter", FILTERS, (filter) => {
    Object.assign(list, { filter, current: "", hasMoved: false });
    list.sort();
    show(true);
  });
  const run = button("Run", () => start("run"), {
    title: "Run the model on the images that have no result",
  });
  const rerun = button("Run again", () => start("run?again=true"), {
    title: "Run the chosen model again on the images that are still to do",
  });
  const learn = button("Learn", () => start("learn"), {
    title: "Fit a model to the approved images, to use on the others",
  });
  const progress = progressBar();
  const [empty, order] = [h("div", "empty"), h("span")];
  let models = modelSelect(mode);
  let [wasRunning, position] = [false, 0];

  /** @param {string} task */
  async function start(task) {
    list.hasMoved &&= task === "learn";
    await allSaved();
    if (await reported(request("POST", `/${mode}/${task}`))) wasLearning ||= task === "learn";
    list.hurry();
  }

  /** @param {ImageRecord} record */
  function footer(record) {
    const status = list.statusOf(record);
    const objects = record.count !== undefined && ` · ${count(record.count, "object")}`;
    const confidence =
      typeof record.confidence === "number" &&
      h("small", "confidence", `Confidence ${record.confidence.toFixed(2)}`);
    const approve = button("Approve", () => toggleApproval(record), {
      icon: "check",
      kind: "icon",
    });
    approve.ariaPressed = String(status === "approved");
    approve.hidden = status === "failed" || (status === "new" && mode === "mask");
    const remarks = h("p", "", h("b", status, STATUSES[status]), objects);
    return h(
      "footer",
      "",
      h("div", "", h("h3", { title: record.name }, record.name), remarks),
      confidence,
      approve,
    );
  }

  /**
   * @param {ImageRecord} record
   * @param {boolean} value
   */
  function toggleApproval(record, value = list.statusOf(record) !== "approved") {
    const remote = Remote.of(mode, record.id);
    list.current = record.id;
    list.hasMoved = true;
    list.expected.set(record.id, value ? "approved" : "todo");
    const settle = async () => {
      if (remote.unsaved.length && !remote.error) return;
      remote.removeEventListener("change", settle);
      await list.update().catch(() => {});
      if (!remote.unsaved.length || remote.error) list.expected.delete(record.id);
      if (!signal.aborted) show();
    };
    remote.edit({ kind: "approve", value });
    remote.addEventListener("change", settle);
    show();
  }

  /** @param {boolean} value */
  function approveCurrent(value) {
    const record = list.records.get(list.current);
    if (!record) return;
    list.hasMoved = true;
    const status = list.statusOf(record);
    if (status === "failed" || (status === "new" && mode === "mask")) {
      toast("This image has no result to approve.");
      return;
    }
    const next = list.matching()[position + 1];
    if (value !== (status === "approved")) toggleApproval(record, value);
    if (value && next) list.current = next.id;
    show(true);
  }

  /** @param {number} step */
  function move(step) {
    list.hasMoved = true;
    list.current = list.matching()[position + step]?.id ?? list.current;
    show(true);
  }

  function importFiles() {
    chooseFiles(".json,.txt,.yaml,.names,.xml,.geojson,.zip,.roi", async (files) => {
      const form = new FormData();
      for (const file of files) form.append("files", file);
      await reported(
        request("POST", "/imports", form).then(async (response) => {
          toast(`Opened the annotations of ${count((await response.json()).images, "image")}.`);
          await loadFolder();
          showFaults();
        }),
      );
      list.hurry();
    });
  }

  function showFaults() {
    if (mode !== "objects") return;
    const [first, ...rest] = folder.faults.filter((fault) => !shownFaults.has(fault));
    for (const fault of folder.faults) shownFaults.add(fault);
    if (first) toast(`Left out: ${first}${rest.length ? ` (and ${rest.length} more)` : ""}`, true);
  }

  async function reportEnds() {
    if (!list.tasks) return;
    const { learning, batch } = list.tasks;
    const [hasLearned, hasRun] = [wasLearning && !learning.is_busy, wasRunning && !batch.is_busy];
    [wasLearning, wasRunning] = [learning.is_busy, batch.is_busy];
    if (hasRun && batch.errors.length) toast("Some images failed. They are listed first.", true);
    if (hasLearned && learning.errors[0]) toast(explain(learning.errors[0]), true);
    if (hasLearned && learning.message) {
      toast(`${learning.message} Choose Run again to use it on the other images.`);
      await reported(loadFolder());
      models.replaceWith((models = modelSelect(mode)));
    }
  }

  function show(reveals = false) {
    const records = list.matching();
    const found = list.hasMoved ? records.findIndex(({ id }) => id === list.current) : 0;
    // An image that has left the filter gives the cursor to the one that takes its place.
    position = found >= 0 ? found : list.current ? Math.min(position, records.length - 1) : 0;
    list.current = records[Math.max(position, 0)]?.id ?? "";
    grid.show(records, list.current, reveals);
    filters.show(list.filter);
    for (const [filter, text] of FILTERS) {
      const element = filters.buttons.get(filter);
      if (element) setText(element, `${text} ${list.matching(filter).length.toLocaleString("en")}`);
    }
    const toDo = list.matching("todo");
    const fresh = toDo.filter(({ status }) => status !== "todo");
    const isRetry = fresh.every(({ status }) => status === "failed");
    const [verb, number] = [mode === "mask" ? "Cut out" : "Find objects in", fresh.length];
    setText(run, isRetry ? `Retry ${number} failed` : `${verb} ${count(number, "image")}`);
    run.classList.toggle("primary", !isRetry);
    run.hidden = !number || !!list.tasks?.batch.is_busy;
    rerun.hidden = !toDo.some((one) => one.status === "todo" && !one.is_imported);
    rerun.disabled = !!list.tasks?.batch.is_busy;
    learn.disabled = !!list.tasks?.learning.is_busy;
    progress.show(list.tasks, mode);
    const hasConfidence = toDo.some(({ confidence }) => typeof confidence === "number");
    setText(order, `${hasConfidence ? "Least confident first. " : ""}Click an image to edit it.`);
    empty.hidden = records.length > 0;
    const [title, text] = list.tasks
      ? EMPTY[list.records.size ? list.filter : "all"]
      : ["Reading the folder…", ""];
    if (empty.firstChild?.firstChild?.textContent !== title)
      empty.replaceChildren(notice(title, text));
  }

  document.title = `${folder.name} – segkit`;
  show(true);
  showFaults();
  list.watch(() => {
    show();
    reportEnds();
  }, signal);

  const title = h("h1", { title: `Saved in ${folder.output}` }, folder.name);
  const header = h(
    "header",
    "bar",
    h("img", { src: "/static/icon.svg", alt: "segkit", className: "logo" }),
    title,
    modeChoice(mode),
    h("span", "space"),
    mode === "objects" &&
      button("Import", importFiles, { icon: "upload", title: "Open COCO, YOLO or labelme files" }),
    button("Export", () => showExport(mode), { icon: "download" }),
    keysButton(),
  );
  const model = h("label", "inline", "Model", models);
  const tools = h(
    "div",
    "bar wraps",
    filters.element,
    h("span", "space"),
    h("span", "inline", model, learn, rerun, run),
  );
  const keys = [
    h("kbd", "", "← → ↑ ↓"),
    " move ",
    h("kbd", "", "A"),
    " approve ",
    h("kbd", "", "Enter"),
    " edit",
  ];
  const hint = h("p", "hint", order, h("span", "for-keys", ...keys));
  return {
    element: h("main", "gallery", header, tools, progress.element, empty, grid.element, hint),
    shortcuts: [
      { keys: ["ArrowLeft"], text: "Previous image", run: () => move(-1) },
      { keys: ["ArrowRight"], text: "Next image", run: () => move(1) },
      { keys: ["ArrowUp"], text: "Row above", run: () => move(-grid.columns) },
      { keys: ["ArrowDown"], text: "Row below", run: () => move(grid.columns) },
      { keys: ["a"], text: "Approve, and go to the next", run: () => approveCurrent(true) },
      { keys: ["u"], text: "Take back the approval", run: () => approveCurrent(false) },
      {
        keys: ["Enter"],
        text: "Open in the editor",
        run: () => list.current && (location.hash = `#/${mode}/${list.current}`),
      },
    ],
  };
}
