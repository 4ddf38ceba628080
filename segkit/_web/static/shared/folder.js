// The folder's settings, and the controls that several pages have for them.

/** @import { Folder, Mode } from "../types.js" */
import { get, reported, request } from "./api.js";
import { choice, select } from "./dom.js";

export const folder = /** @type {Folder} */ ({});

export async function loadFolder() {
  Object.assign(folder, await get(""));
}

/** @param {Mode} mode */
export function modelSelect(mode) {
  const element = select("Model", Object.entries(folder.models[mode]), folder.chosen_models[mode]);
  element.onchange = async () => {
    element.blur();
    if (await reported(request("PUT", `/${mode}/model`, { name: element.value }))) {
      folder.chosen_models[mode] = element.value;
    }
    element.value = folder.chosen_models[mode];
  };
  return element;
}

/**
 * @param {Mode} mode
 * @param {string} [image]
 */
export function modeChoice(mode, image) {
  /** @type {[Mode, string][]} */
  const modes = [
    ["mask", "Cut-outs"],
    ["objects", "Objects"],
  ];
  const modeButtons = choice("Kind of work", modes, (chosen) => {
    location.hash = `#/${chosen}${image ? `/${image}` : ""}`;
  });
  modeButtons.show(mode);
  return modeButtons.element;
}
