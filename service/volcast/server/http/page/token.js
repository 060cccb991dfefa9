// The prompt for a bearer token.

import { positions, token } from "./storage.js";

const dialog = document.querySelector("#sign-in");
const input = dialog.querySelector("input");
const signOut = document.querySelector("#sign-out");
const waiting = [];

/** Resolves once there is another token to try than the one that was refused. */
export function replaceToken(refused) {
  if (token.get() !== refused) return Promise.resolve();
  dialog.querySelector("#refused").hidden = !refused;
  if (!dialog.open) dialog.showModal();
  return new Promise((resolve) => waiting.push(resolve));
}

dialog.addEventListener("submit", (event) => {
  event.preventDefault();
  token.set(input.value.trim());
  input.value = "";
  signOut.hidden = false;
  for (const resolve of waiting.splice(0)) resolve();
  dialog.close();
});
// Escape closes a dialog, and nothing can be shown without a token.
dialog.addEventListener("close", () => waiting.length && !dialog.open && dialog.showModal());

signOut.hidden = !token.get();
signOut.addEventListener("click", () => {
  token.set(null);
  positions.set(null);
  location.reload();
});
