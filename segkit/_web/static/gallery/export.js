// Export a folder's results as a ZIP file.

/** @import { Activity, Mode } from "../types.js" */
import { explain, get, request, ROOT, sleep } from "../shared/api.js";
import { button, count, field, h, select, setText, showDialog, toast } from "../shared/dom.js";
import { allSaved } from "../shared/remote.js";
import { styleFields, styleSaved } from "../shared/style_fields.js";

/** @type {[string, string][]} */
const OUTLINES = [
  [".json", "COCO"],
  [".txt", "YOLO"],
  [".labelme.json", "labelme"],
  [".geojson", "GeoJSON, for QuPath or a map"],
  [".zip", "ImageJ ROIs"],
];
/** @type {[string, string][]} */
const PIXELS = [
  [".png", "PNG"],
  [".tif", "TIFF"],
  [".npy", "NumPy"],
  [".nii.gz", "NIfTI"],
  [".nrrd", "NRRD"],
  [".zarr", "Zarr"],
];

/**
 * Make the file and download it. Return the faults of the images that are not in it.
 * @param {Mode} mode
 * @param {{ format: string, images?: string, simplify?: number }} options
 * @param {(activity: Activity) => void} onProgress
 */
export async function exportZip(mode, options, onProgress) {
  await Promise.all([allSaved(), styleSaved]);
  await request("POST", `/${mode}/export`, options);
  for (;;) {
    /** @type {Activity & { is_ready: boolean }} */
    const activity = (await get("/tasks")).export;
    onProgress(activity);
    if (activity.is_ready) h("a", { href: `${ROOT}/export`, download: "" }).click();
    else if (!activity.is_busy) throw new Error(activity.errors[0] ?? "The export was stopped.");
    if (activity.is_ready) return activity.errors;
    await sleep(200);
  }
}

/** @param {Mode} mode */
export function showExport(mode) {
  const kind = mode === "mask" ? "Masks" : "Label images";
  /** @type {[string, string][]} */
  const formats = [...OUTLINES, [".csv", "Table of measurements (CSV)"]];
  for (const [suffix, name] of PIXELS) formats.push([suffix, `${kind} as ${name}`]);
  if (mode === "mask") formats.unshift(["cutout", "Cut-outs"]);
  const format = select("Format", formats, mode === "mask" ? "cutout" : ".json");
  const images = select(
    "Images",
    [
      ["all", "All that have a result"],
      ["approved", "Only the approved"],
    ],
    "all",
  );
  const simplify = select(
    "Outlines",
    [
      ["0", "Exact to the pixel"],
      ["1", "Simpler polygons, within one pixel"],
    ],
    "0",
  );
  const [style, outlines] = [styleFields(() => {}), field("Outlines", simplify)];
  const status = h("p", { className: "status", role: "status" });
  const start = button("Download ZIP", run, { icon: "download", kind: "primary" });

  async function run() {
    start.disabled = true;
    status.classList.remove("error");
    try {
      const options = { format: format.value, images: images.value, simplify: +simplify.value };
      let total = 0;
      const faults = await exportZip(mode, options, (activity) => {
        total = activity.total;
        setText(status, `Exporting: ${activity.done} of ${total}`);
      });
      if (faults.length) throw new Error(`These are not in the file:\n${faults.join("\n")}`);
      dialog.close();
      toast(`Exported ${count(total, "image")}.`);
    } catch (error) {
      status.classList.add("error");
      setText(status, explain(error));
    }
    start.disabled = false;
  }

  function showFields() {
    style.hidden = format.value !== "cutout";
    outlines.hidden = !OUTLINES.some(([suffix]) => suffix === format.value);
  }

  format.onchange = showFields;
  showFields();
  const fields = h("div", "fields", field("Format", format), field("Images", images), outlines);
  const dialog = showDialog("Export", fields, style, h("footer", "", status, start));
}
