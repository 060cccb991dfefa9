// What the page remembers. A browser may forbid storage, and then it lasts until a reload.

function remembered(storage, key) {
  const attempt = (action) => {
    try {
      return action(window[storage]);
    } catch {
      return null;
    }
  };
  let value = attempt((store) => store.getItem(key));
  return {
    get: () => value,
    set(next) {
      value = next;
      attempt((store) => (next == null ? store.removeItem(key) : store.setItem(key, next)));
    },
  };
}

export const token = remembered("sessionStorage", "volcast-token");
export const positions = remembered("sessionStorage", "volcast-positions");
export const theme = remembered("localStorage", "volcast-theme");
