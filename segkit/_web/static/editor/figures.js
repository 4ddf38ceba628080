// The model, the confidence and the ratio of a mask, each with a line that explains it.

/** @import { Annotation } from "../types.js" */
/** @import { Session } from "./session.js" */
import { field, h, setText } from "../shared/dom.js";
import { modelSelect } from "../shared/folder.js";

/** @type {Record<string, string>} */
const MODELS = {
  colour: "It follows colours, and does not recognise objects.",
  dino: "A network that recognises objects in photographs.",
  cells: "A network for cells, grains and particles.",
  sam: "Segment Anything, a large network.",
  sam2: "Segment Anything 2, a large network.",
};
const BY_HAND = "It was edited by hand, or it comes from a file.";
const CONFIDENCE = "How sure the model is, from 0 to 1.";
const RATIO = "The cut's cost is at most this many times the lowest possible. It is not accuracy.";

/** @param {Session} session */
export function figuresPanel(session) {
  const rows = ["Made by", "Confidence", "Ratio"].map((name) => {
    const [value, text] = [h("b"), h("p")];
    return { value, text, element: h("div", "figure", h("span", "", name), value, text) };
  });
  const figures = h("div", "", ...rows.map(({ element }) => element));
  session.addEventListener("change", () => {
    const { target } = session;
    figures.hidden = !target || !(target.runs.length || target.is_pending);
    (target ? describe(target) : []).forEach(([value, text], index) => {
      setText(rows[index].value, value);
      setText(rows[index].text, text);
    });
  });
  const choice = field("Use", modelSelect(session.mode));
  return h("section", "", h("h2", "", "Model"), choice, figures);
}

/** @param {Annotation} annotation */
function describe({ figures, is_pending }) {
  const { model, confidence, ratio, open_share = 1 } = figures;
  if (is_pending) {
    return [
      ["…", "The model is working. You can go on."],
      ["…", CONFIDENCE],
      ["…", RATIO],
    ];
  }
  const share = open_share < 0.001 ? "under 0.1" : Number((100 * open_share).toPrecision(2));
  const part = open_share < 1 ? ` It covers the ${share}% of the pixels that could change.` : "";
  return [
    model
      ? [model, MODELS[model] ?? "A model that was fitted to examples, or your own network."]
      : ["–", confidence === undefined ? BY_HAND : "The model's name was not saved."],
    confidence === undefined
      ? ["–", "There is no estimate for this mask."]
      : [confidence.toFixed(2), CONFIDENCE],
    ratio === undefined
      ? ["–", "Only a mask that one graph cut has made has a ratio."]
      : [ratio.toFixed(4), RATIO + part],
  ];
}
