// Starts the page, and shows the view that the address names.

import { feed } from "./feed.js";
import { startHeader } from "./header.js";
import { currentPlace, links } from "./links.js";
import { marketView } from "./market/view.js";
import { portfolioView } from "./portfolio/view.js";
import { symbolView } from "./symbol/view.js";

const VIEWS = new Map([
  ["symbol", symbolView],
  ["portfolio", portfolioView],
]);
const main = document.querySelector("main");
let leaving = new AbortController();

function showView() {
  leaving.abort();
  leaving = new AbortController();
  const { view, query } = currentPlace();
  const name = VIEWS.has(view) ? view : "market";
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.dataset.view === name ? "page" : null;
  }
  document.title = `${query.get("name") ?? (name === "market" ? "Market" : "Portfolio")} · volcast`;
  main.className = name;
  main.replaceChildren();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
  (VIEWS.get(name) ?? marketView)(main, query, leaving.signal);
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.target.closest("input, textarea, dialog")) return;
  if (event.key === "/") {
    event.preventDefault();
    if (main.className !== "market") {
      history.pushState(null, "", links.market());
      showView();
    }
    main.querySelector("input[type=search]").select();
  } else if (event.key === "Escape" && main.className === "symbol") {
    location.hash = links.market();
  }
}

addEventListener("hashchange", showView);
addEventListener("keydown", onKey);
startHeader();
showView();
feed.follow();
