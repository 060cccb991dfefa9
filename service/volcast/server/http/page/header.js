// The bar at the top: the connection's state, the server's clock and the theme.

import { setText } from "./dom.js";
import { feed } from "./feed.js";
import { instant } from "./format.js";
import { theme } from "./storage.js";

const STATES = {
  connecting: "Connecting",
  locked: "Needs a token",
  live: "Live",
  disconnected: "Disconnected",
};
const root = document.documentElement;
const prefersDark = matchMedia("(prefers-color-scheme: dark)");

function showConnection() {
  root.dataset.connection = feed.state;
  setText(document.querySelector("#connection"), STATES[feed.state]);
  setText(document.querySelector("#clock"), feed.now ? instant(feed.now) : "");
  const outage = document.querySelector("#outage");
  const age = feed.now ? ` The figures below are as of ${instant(feed.now)}.` : "";
  outage.hidden = feed.state !== "disconnected";
  setText(outage, outage.hidden ? "" : `Disconnected: ${feed.problem}.${age} Trying again…`);
}

function showTheme() {
  root.style.colorScheme = theme.get() ?? "";
  dispatchEvent(new Event("themechange"));
}

/** Going back to the system's theme follows the system again. */
function switchTheme() {
  const other = prefersDark.matches ? "light" : "dark";
  theme.set(theme.get() === other ? null : other);
  showTheme();
}

export function startHeader() {
  feed.on("state", showConnection);
  document.querySelector("#theme").addEventListener("click", switchTheme);
  prefersDark.addEventListener("change", showTheme);
  showConnection();
  showTheme();
}
