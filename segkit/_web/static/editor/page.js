// The editor: correct one image's mask, or its objects.

/** @import { Mode, Page, Shortcut } from "../types.js" */
/** @import { View } from "./session.js" */
import { explain } from "../shared/api.js";
import { button, choice, h, notice, setText, toast } from "../shared/dom.js";
import { cutoutPanel } from "./cutout_panel.js";
import { figuresPanel } from "./figures.js";
import { editorHeader } from "./header.js";
import { objectsPanel } from "./objects_panel.js";
import { chosen, Session } from "./session.js";
import { Stage } from "./stage.js";
import { toolbar } from "./toolbar.js";

/** @type {[View, string][]} */
const VIEWS = [
  ["outline", "Outline"],
  ["white", "White"],
  ["black", "Black"],
  ["chequer", "Chequer"],
  ["image", "Image"],
];

/**
 * @param {Mode} mode
 * @param {string} image
 * @param {AbortSignal} signal
 * @returns {Page}
 */
export function editorPage(mode, image, signal) {
  const session = new Session(mode, image, signal);
  const stage = new Stage(session, showStage, signal);
  const { remote } = session;
  const { pointer, viewport } = stage;
  const tools = toolbar(session, stage);
  const header = editorHeader(session, image, () => pointer.removeVertex());
  const views = choice("View", VIEWS, (view) => session.choose({ view }));
  const [place, working, cover] = [h("span", "place"), h("p", "badge working"), h("div", "cover")];
  const scale = button(
    "100%",
    () => zoom(Math.abs(viewport.scale - 1) < 1e-6 ? 0 : 1 / viewport.scale),
    {
      kind: "quiet",
      title: "Switch between full size and the whole image",
    },
  );
  const cutout = mode === "mask" ? cutoutPanel(session, signal) : null;
  const own = cutout ?? objectsPanel(session, stage);
  const figures = figuresPanel(session);
  figures.append(cutout?.restart ?? "");

  /** @param {number} factor 0 shows the whole image. */
  function zoom(factor) {
    if (factor) viewport.zoom(factor, pointer.hover ?? undefined);
    else viewport.fit();
    stage.redraw();
  }

  function showStage() {
    tools.show();
    views.show(chosen.view);
    if (remote.state) setText(scale, `${Math.round(100 * viewport.scale)}%`);
    const { x, y } = pointer.hover ? viewport.toImage(pointer.hover) : { x: -1, y: -1 };
    const isInside = x >= 0 && y >= 0 && y < viewport.shape[0] && x < viewport.shape[1];
    const [label] = pointer.hover && mode === "objects" ? pointer.labelsAt(pointer.hover) : [];
    const name = label ? `${session.annotations.get(label)?.class_name} ${label}, ` : "";
    setText(place, isInside ? `${name}row ${Math.floor(y)}, column ${Math.floor(x)}` : "");
    setText(working, activityOf(session) || (stage.isRefining ? "Making the soft edge…" : ""));
  }

  function showCover() {
    const [title, text] = remote.error
      ? ["This image cannot be opened", remote.error]
      : [remote.state ? "" : "Opening…", ""];
    cover.hidden = !title;
    for (const part of [tools.rail, tools.options, footer, side]) part.inert = !remote.state;
    const back = text ? button("Back to the gallery", () => (location.hash = `#/${mode}`)) : null;
    if (cover.dataset.text !== title + text) cover.replaceChildren(notice(title, text, back));
    cover.dataset.text = title + text;
  }

  let failure = "";
  session.addEventListener("change", () => {
    showCover();
    const now = remote.state?.has_result ? "" : (remote.state?.failure ?? "");
    if (now && now !== failure) toast(`The model failed: ${explain(now)}`, true);
    failure = now;
  });
  stage.element.append(working, cover);

  const footer = h(
    "div",
    "bar view-bar",
    views.element,
    h("span", "space"),
    place,
    button("Zoom out", () => zoom(1 / 2), { icon: "minus", kind: "icon quiet" }),
    scale,
    button("Zoom in", () => zoom(2), { icon: "plus", kind: "icon quiet" }),
    button("Fit", () => zoom(0), { kind: "quiet", key: "0" }),
  );
  const nextView = () =>
    VIEWS[(VIEWS.findIndex(([view]) => view === chosen.view) + 1) % VIEWS.length][0];
  /** @type {Shortcut[]} */
  const shortcuts = [
    ...tools.shortcuts,
    { keys: ["Enter"], text: "Fill the polygon", run: () => pointer.closePolygon() },
    {
      keys: ["Escape"],
      text: mode === "mask" ? "Cancel the drawing" : "Cancel the drawing, or select nothing",
      run: () => pointer.cancel() || session.select([]),
    },
    {
      keys: ["Delete", "Backspace"],
      text:
        mode === "mask"
          ? "Remove the polygon's last corner"
          : "Delete the last corner, or the selection",
      run: () =>
        pointer.removeVertex() || (mode === "objects" && session.editSelected({ kind: "delete" })),
    },
    ...own.shortcuts,
    { keys: ["o"], text: "Change the view", run: () => session.choose({ view: nextView() }) },
    { keys: ["+", "="], text: "Zoom in", run: () => zoom(2) },
    { keys: ["-"], text: "Zoom out", run: () => zoom(1 / 2) },
    { keys: ["0"], text: "Show the whole image", run: () => zoom(0) },
    { keys: ["Wheel", "Two fingers"], text: "Zoom" },
    { keys: ["Space", "Middle button"], text: "With a drag: pan" },
    ...header.shortcuts,
  ];
  const centre = h("div", "centre", tools.options, stage.element, footer);
  const side = h("aside", "", ...own.sections, figures);
  session.changed();
  return {
    element: h("main", "editor", header.element, tools.rail, centre, side),
    shortcuts,
  };
}

/** @param {Session} session */
function activityOf({ annotations, remote: { state, isOffline } }) {
  if (isOffline) return "";
  const pending = [...annotations.values()].filter(({ is_pending }) => is_pending);
  if (pending.some(({ is_preview }) => !is_preview)) return "The model is working…";
  if (pending.length) return "This is a preview. The exact outline follows…";
  if (state?.is_searching) return "Finding the objects…";
  return state?.is_queued && !state.has_result ? "Finding the subject…" : "";
}
