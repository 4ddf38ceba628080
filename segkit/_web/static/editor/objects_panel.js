// The list of an image's objects, with their classes.

/** @import { Annotation, Shortcut } from "../types.js" */
/** @import { Session } from "./session.js" */
/** @import { Stage } from "./stage.js" */
import { button, count, field, h, setText, toast } from "../shared/dom.js";
import { folder } from "../shared/folder.js";
import { area, bounds } from "./runs.js";
import { chosen } from "./session.js";

/**
 * @param {Session} session
 * @param {Stage} stage
 */
export function objectsPanel(session, stage) {
  const { remote } = session;
  const title = h("h2");
  const name = h("input", {
    type: "text",
    ariaLabel: "Class",
    maxLength: 200,
    placeholder: "Several classes",
  });
  const classes = h("div", "classes");
  const list = h("ul", { className: "objects", ariaLabel: "Objects" });
  const empty = h("p", "remark", "No objects yet. Choose Find all, or click on an object.");
  const find = button("Find all", findAll, {
    key: "F",
    title: "Let the model add every object that it finds",
  });
  const start = button("New object", startObject, { icon: "plus", key: "N" });
  const merge = button("Merge", mergeSelected, { key: "M", title: "Join the selected objects" });
  const remove = button("Delete", () => session.editSelected({ kind: "delete" }), {
    icon: "trash",
    key: "Del",
  });
  /** @type {Map<number, { element: HTMLElement, annotation: Annotation, version: string }>} */
  let rows = new Map();
  /** @type {number | undefined} */
  let scrolledTo;

  function findAll() {
    if (remote.state) remote.edit({ kind: "find", class_name: chosen.className });
  }

  function startObject() {
    if (!["add", "box", "brush", "polygon"].includes(chosen.tool)) chosen.tool = "add";
    session.select([], true);
  }

  function mergeSelected() {
    if (session.selected.size > 1) session.editSelected({ kind: "merge" });
    else toast("Select two or more objects first: tick them in the list.");
  }

  /**
   * Give a class to the selected objects, and to those that are drawn next.
   * @param {string} text
   */
  function classify(text) {
    const className = text.split(/\s+/).filter(Boolean).join(" ");
    if (className) {
      if (!folder.classes.includes(className)) folder.classes.push(className);
      chosen.className = className;
      session.editSelected({ kind: "classify", class_name: className });
    }
    session.changed();
  }

  name.onfocus = () => name.select();
  name.onchange = () => classify(name.value);
  name.onkeydown = ({ key }) => {
    if (key === "Escape") name.value = "";
    if (key === "Enter" || key === "Escape") name.blur();
  };
  name.onblur = () => session.changed();

  /** @param {Annotation} annotation */
  function row(annotation) {
    const { label, class_name, runs, is_pending } = annotation;
    const isSelected = session.selected.has(label);
    const onchange = () => session.toggle(label);
    const tick = h("input", {
      type: "checkbox",
      checked: isSelected,
      ariaLabel: `Select object ${label}`,
      onchange,
    });
    const swatch = h("i");
    swatch.style.background = `rgb(${session.colourOf(annotation)})`;
    /** @param {MouseEvent} event */
    const onclick = (event) => {
      if (runs.length) stage.viewport.reveal(bounds(runs, stage.viewport.shape[1]));
      if (event.shiftKey || event.ctrlKey || event.metaKey) session.toggle(label);
      else session.select([label]);
    };
    const size = h(
      "small",
      is_pending ? "working" : "",
      is_pending ? "" : `${area(runs).toLocaleString("en")} px`,
    );
    const text = h(
      "div",
      { onclick },
      swatch,
      h("small", "", String(label)),
      h("span", "", class_name),
      size,
    );
    return h("li", { ariaCurrent: String(isSelected) }, h("label", "", tick), text);
  }

  function showList() {
    const before = rows;
    rows = new Map();
    for (const [label, annotation] of session.annotations) {
      const version = `${session.selected.has(label)} ${session.colourOf(annotation)}`;
      const old = before.get(label);
      const isKept = old?.annotation === annotation && old.version === version;
      const element = isKept ? old.element : row(annotation);
      if (!isKept) old?.element.replaceWith(element);
      rows.set(label, { element, annotation, version });
    }
    if ([...rows.keys()].join() !== [...before.keys()].join()) {
      list.replaceChildren(...[...rows.values()].map(({ element }) => element));
    }
    const label = session.target?.label;
    const element = label === scrolledTo || label === undefined ? null : rows.get(label)?.element;
    // The figures of the selected object take room from the list, so this waits for them.
    if (element) requestAnimationFrame(() => element.scrollIntoView({ block: "nearest" }));
    scrolledTo = label;
  }

  function showClasses() {
    const own = new Set(
      [...session.selected].map((label) => session.annotations.get(label)?.class_name),
    );
    const shown = own.size > 1 ? "" : ([...own][0] ?? chosen.className);
    if (document.activeElement !== name) name.value = shown;
    const version = JSON.stringify([shown, folder.classes]);
    if (classes.dataset.version === version) return;
    classes.dataset.version = version;
    const chips = folder.classes.map((one) =>
      Object.assign(
        button(one, () => classify(one)),
        { ariaPressed: String(one === shown) },
      ),
    );
    classes.replaceChildren(...(chips.length > 1 ? chips : []));
  }

  session.addEventListener("change", () => {
    const isSearching =
      !!remote.state?.is_searching || remote.unsent.some(({ kind }) => kind === "find");
    setText(title, count(session.annotations.size, "object"));
    setText(find, isSearching ? "Finding…" : "Find all");
    find.disabled = isSearching;
    merge.disabled = session.selected.size < 2;
    remove.disabled = !session.selected.size;
    empty.hidden = session.annotations.size > 0;
    showClasses();
    showList();
  });

  /** @type {Shortcut[]} */
  const shortcuts = [
    { keys: ["n"], text: "Start a new object", run: startObject },
    { keys: ["Shift"], text: "With a click or a stroke: start a new object" },
    { keys: ["c"], text: "Name the class", run: () => name.focus() },
    { keys: ["f"], text: "Find all objects", run: findAll },
    { keys: ["m"], text: "Merge the selected objects", run: mergeSelected },
    {
      keys: ["Ctrl+a"],
      text: "Select all objects",
      run: () => session.select([...session.annotations.keys()]),
    },
  ];
  const actions = [h("div", "actions", start, find), h("div", "actions", merge, remove)];
  const sections = [
    h("section", "", ...actions, field("Class", name), classes),
    h("section", "listing", title, empty, list),
  ];
  return { sections, shortcuts };
}
