// Line icons, as paths on a grid of 24 by 24.

const CIRCLE = "M3 12a9 9 0 1 0 18 0a9 9 0 1 0-18 0";
/** @type {Record<string, string>} */
const PATHS = {
  add: `${CIRCLE}M12 8v8M8 12h8`,
  remove: `${CIRCLE}M8 12h8`,
  box: "M4 8V4h4M16 4h4v4M20 16v4h-4M8 20H4v-4M11 4h2M11 20h2M4 11v2M20 11v2",
  brush: "M20 4L10 12l2 2zM10 12c-4 0-3 5-6 7 5 1 8-1 8-5",
  eraser: "M9 20l-5-5L15 4l6 6-10 10zM9 10l6 6M9 20h11",
  polygon: "M5 8l9-4 6 8-5 8-10-3z",
  split: "M9 5a7 7 0 0 0 0 14M15 5a7 7 0 0 1 0 14M12 2v20",
  select: "M6 3l13 9-6 1.5L10 20z",
  pan: "M12 3v18M3 12h18M9 6l3-3 3 3M9 18l3 3 3-3M6 9l-3 3 3 3M18 9l3 3-3 3",
  undo: "M8 5L4 9l4 4M4 9h10a5 5 0 0 1 0 10h-4",
  redo: "M16 5l4 4-4 4M20 9H10a5 5 0 0 0 0 10h4",
  previous: "M15 5l-7 7 7 7",
  next: "M9 5l7 7-7 7",
  gallery: "M4 4h7v7H4zM13 4h7v7h-7zM4 13h7v7H4zM13 13h7v7h-7z",
  check: "M5 13l4 4L19 7",
  close: "M6 6l12 12M18 6L6 18",
  download: "M12 4v11M7 11l5 5 5-5M5 20h14",
  upload: "M12 16V5M7 9l5-5 5 5M5 20h14",
  keys: "M3 6h18v12H3zM7 10h.1M11 10h.1M15 10h.1M8 14h8",
  trash: "M5 7h14M10 4h4M7 7l1 13h8l1-13",
  plus: "M12 5v14M5 12h14",
  minus: "M5 12h14",
  options: "M4 7h16M4 17h16M9 4v6M15 14v6",
};

/** @param {string} name */
export function icon(name) {
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  const path = document.createElementNS(svg.namespaceURI, "path");
  svg.setAttribute("viewBox", "0 0 24 24");
  svg.setAttribute("aria-hidden", "true");
  path.setAttribute("d", PATHS[name] ?? "");
  svg.append(path);
  return svg;
}
