// Keeps the page live, and says so when it cannot. The server has already escaped everything that it sends.

const EVERY_MS = 10000;

function show(fresh, shown) {
  const focused = shown.contains(document.activeElement) ? document.activeElement.getAttribute("href") : null;
  const alike = (main) => [...main.querySelectorAll("a")].filter((link) => link.getAttribute("href") === focused);
  const place = alike(shown).indexOf(document.activeElement);
  shown.replaceWith(fresh);
  (alike(fresh)[place] ?? alike(fresh)[0])?.focus({ preventScroll: true });
}

async function refresh() {
  let reached = true;
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(EVERY_MS) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const [fresh, shown] = [page.querySelector("main"), document.querySelector("main")];
    // A feeder that is not known yet has a page too, which becomes its own when it is heard from.
    if (!(response.ok || response.status === 404) || !fresh) throw new Error(response.statusText);
    if (fresh.innerHTML !== shown.innerHTML) show(fresh, shown);
    document.title = page.title;
  } catch {
    reached = false;
  }
  document.getElementById("unreachable").hidden = reached;
}

setInterval(refresh, EVERY_MS);
// A phone stops timers while its screen is off.
document.addEventListener("visibilitychange", () => document.hidden || refresh());
