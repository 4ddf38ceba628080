// The controls for the options of a cut-out.

/** @import { Style } from "../types.js" */
import { reported, request } from "./api.js";
import { field, h, select } from "./dom.js";
import { folder } from "./folder.js";

/** @type {[string, string][]} */
const BACKGROUNDS = [
  ["", "Transparent"],
  ["#ffffff", "White"],
  ["#000000", "Black"],
  ["colour", "Another colour"],
  ["blur", "Blurred"],
];
/** @type {[string, string][]} */
const FRAMES = [
  ["whole", "Whole image"],
  ["crop", "Crop to the object"],
  ["canvas", "Centre on a canvas"],
];
/** @type {[string, string][]} */
const FORMATS = [
  ["png", "PNG"],
  ["webp", "WebP"],
  ["jpg", "JPEG"],
  ["tif", "TIFF"],
];
/** The latest change. They are sent in turn, so that the server ends with the last. */
export let styleSaved = Promise.resolve();

/** @param {Partial<Style>} changes */
export function changeStyle(changes) {
  return (styleSaved = styleSaved.then(async () => {
    const style = { ...folder.style, ...changes };
    // A JPEG cannot be transparent.
    if (style.format === "jpg" && !style.background) style.format = "png";
    if (await reported(request("PUT", "/style", style))) folder.style = style;
  }));
}

/** @param {() => void} onChange It is called when the server has the new options. */
export function styleFields(onChange) {
  const { style } = folder;
  const isListed = BACKGROUNDS.some(([value]) => value === style.background);
  const background = select("Background", BACKGROUNDS, isListed ? style.background : "colour");
  const colour = h("input", { type: "color", value: isListed ? "#e5e7eb" : style.background });
  const frame = select("Frame", FRAMES, style.canvas ? "canvas" : style.crop ? "crop" : "whole");
  const width = side("Width", style.canvas?.[0]);
  const height = side("Height", style.canvas?.[1]);
  const margin = slider("Margin", style.margin, 30, 1, "%");
  const shrink = slider("Shrink", style.shrink, 10, 0.5, " px");
  const feather = slider("Feather", style.feather, 20, 0.5, " px");
  const shadow = slider("Shadow", 100 * style.shadow, 100, 5, "%");
  const soft = h("input", { type: "checkbox", checked: !style.hard });
  const format = select("File", FORMATS, style.format);
  const colourField = field("Colour", colour);
  const sizeField = field("Pixels", width, "×", height);

  function showFields() {
    colourField.hidden = background.value !== "colour";
    sizeField.hidden = frame.value !== "canvas";
    margin.element.hidden = frame.value === "whole";
  }

  /** @param {Event} event */
  function onchange({ target }) {
    if (target instanceof HTMLSelectElement) target.blur();
    if (target === format && format.value === "jpg" && !background.value)
      background.value = "#ffffff";
    if (format.value === "jpg" && !background.value) format.value = "png";
    showFields();
    if (!sizeField.hidden && !(width.reportValidity() && height.reportValidity())) return;
    /** @type {Style} */
    const chosen = {
      hard: !soft.checked,
      shrink: shrink.input.valueAsNumber,
      feather: feather.input.valueAsNumber,
      shadow: shadow.input.valueAsNumber / 100,
      crop: frame.value === "crop",
      margin: margin.input.valueAsNumber,
      canvas: sizeField.hidden ? null : [width.valueAsNumber, height.valueAsNumber],
      background: colourField.hidden ? background.value : colour.value,
      format: format.value,
    };
    changeStyle(chosen).then(onChange);
  }

  showFields();
  return h(
    "div",
    { className: "fields", onchange },
    field("Background", background),
    colourField,
    field("Frame", frame),
    sizeField,
    margin.element,
    field("Soft edge", soft),
    shrink.element,
    feather.element,
    shadow.element,
    field("File", format),
  );
}

/**
 * @param {string} name
 * @param {number} [pixels]
 */
function side(name, pixels = 1000) {
  const limits = { min: "8", max: "10000", required: true };
  return h("input", { type: "number", ariaLabel: name, value: String(pixels), ...limits });
}

/**
 * @param {string} name
 * @param {number} value
 * @param {number} max
 * @param {number} step
 * @param {string} unit
 */
function slider(name, value, max, step, unit) {
  const input = h("input", {
    type: "range",
    ariaLabel: name,
    max: String(max),
    step: String(step),
  });
  input.valueAsNumber = value;
  const output = h("output", "", input.value + unit);
  input.oninput = () => (output.value = input.value + unit);
  return { input, element: field(name, input, output) };
}
