// A titled box whose content is loaded, and loaded again when it changes.

import { el, fill, update } from "./dom.js";
import { loading, notice } from "./widgets.js";

const PAUSE_MS = 250;
const RETRY_MS = 5_000;

/**
 * Returns a function that runs `work`, never twice at once: calls made meanwhile become one more
 * run, after a pause unless one is `urgent`. `onFailure` gets each error, and one that may pass is
 * tried again.
 */
export function refresher(work, onFailure, signal) {
  let running = false;
  let wanted = false;
  let hurried = false;
  let retry, endPause;
  return async function refresh({ urgent = false } = {}) {
    wanted = true;
    hurried ||= urgent;
    if (urgent) endPause?.();
    if (running) return;
    running = true;
    clearTimeout(retry);
    while (wanted && !signal.aborted) {
      wanted = hurried = false;
      const began = performance.now();
      await work().catch((error) => {
        onFailure(error);
        if (!error.status || error.status >= 429) retry = setTimeout(refresh, RETRY_MS);
      });
      // Work that the server finds slow is asked for less often.
      const pause = Math.min(Math.max(performance.now() - began, PAUSE_MS), RETRY_MS);
      if (!hurried) await new Promise((resolve) => setTimeout((endPause = resolve), pause));
    }
    running = false;
  };
}

export function panel(title, about, size = "") {
  const body = el("div.body", loading());
  const tools = el("div.tools");
  const header = el("header", el("div", el("h2", title), el("p.muted", about)), tools);
  return {
    element: el(`section.panel.${size}`, { ariaLabel: title }, header, body),
    tools,
    show: (...content) => update(body, content),
    /** For a chart, which stays in place while its data changes. */
    hold: (element) => element.parentNode === body || fill(body, element),
    /** An error replaces the figures, so that old ones are never taken for new. */
    fail: (error) => update(body, notice(error.message, error.status === 409 ? "" : "bad")),
  };
}
