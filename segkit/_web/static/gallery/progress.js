// The bar that shows a batch or learning while it runs.

/** @import { Mode, Tasks } from "../types.js" */
import { reported, request } from "../shared/api.js";
import { button, h, setText } from "../shared/dom.js";

export function progressBar() {
  const text = h("span");
  const bar = h("progress", { ariaLabel: "Progress" });
  const stop = button("Stop", () => reported(request("DELETE", "/tasks")), { kind: "quiet" });
  const element = h("div", { className: "progress", hidden: true }, text, bar, stop);
  return {
    element,
    /**
     * @param {Tasks | null} tasks
     * @param {Mode} mode
     */
    show(tasks, mode) {
      element.hidden = !(tasks?.batch.is_busy || tasks?.learning.is_busy);
      stop.hidden = !tasks?.batch.is_busy;
      if (tasks?.batch.is_busy && tasks.batch.done) {
        const { done, total } = tasks.batch;
        const verb = mode === "mask" ? "Cutting out" : "Finding objects";
        setText(text, `${verb}: ${done.toLocaleString("en")} of ${total.toLocaleString("en")}`);
        Object.assign(bar, { max: total, value: done });
        return;
      }
      const starting = "Starting the model. The first time, it may have to be downloaded.";
      setText(
        text,
        stop.hidden ? "Learning from the approved images. It takes a minute or two." : starting,
      );
      bar.removeAttribute("value");
    },
  };
}
