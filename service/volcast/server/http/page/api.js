// Calls to the HTTP API. A failure is an Error whose message is for people.

import { el } from "./dom.js";
import { token } from "./storage.js";
import { replaceToken } from "./token.js";

const PATIENCE_MS = 60_000;

async function send(route, query, options, onSignIn) {
  for (;;) {
    const used = token.get();
    const headers = used ? { Authorization: `Bearer ${used}` } : {};
    const init = { headers, signal: AbortSignal.timeout(PATIENCE_MS), ...options };
    const response = await fetch(`v1/${route}?${new URLSearchParams(query)}`, init).catch(() => {
      throw new Error("the server cannot be reached");
    });
    if (response.ok) return response;
    if (response.status !== 401) throw await failure(response);
    onSignIn?.();
    await replaceToken(used);
  }
}

async function failure(response) {
  const body = await response.json().catch(() => null); // a proxy's error is not JSON
  const error = new Error(body?.error?.message ?? `the server answered ${response.status}`);
  return Object.assign(error, { status: response.status });
}

export const get = async (route, query = {}, onSignIn) =>
  (await send(route, query, {}, onSignIn)).json();

export const post = async (route, body, query = {}) =>
  (await send(route, query, { method: "POST", body })).json();

/** Saves a route's CSV. A plain link could not carry the token. */
export async function download(route, query, name) {
  const href = URL.createObjectURL(await (await send(route, { ...query, format: "csv" })).blob());
  el("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
}

/** Yields server-sent events as [name, data]. EventSource could not carry the token either. */
export async function* events(route, signal) {
  const response = await send(route, {}, { signal });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (;;) {
    const { value, done } = await reader.read().catch(() => ({ done: true }));
    if (done) return;
    const blocks = (rest + value).split("\n\n");
    rest = blocks.pop();
    for (const block of blocks) {
      const field = (name) => block.match(`(?:^|\n)${name}: ?([^\n]*)`)?.[1];
      if (field("data")) yield [field("event"), JSON.parse(field("data"))];
    }
  }
}
