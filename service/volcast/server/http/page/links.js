// The views' addresses. They are fragments, so the page works under any path of a proxy.

const address = (view, name) =>
  name == null ? `#/${view}` : `#/${view}?${new URLSearchParams({ name })}`;

export const links = {
  market: () => address(""),
  symbol: (name) => address("symbol", name),
  portfolio: (name) => address("portfolio", name),
};

export function currentPlace() {
  const [, view, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/);
  return { view, query: new URLSearchParams(query) };
}
