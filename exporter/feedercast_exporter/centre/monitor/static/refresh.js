// Keeps the page live, and says so when it cannot. The server has already escaped everything that it sends.

const EVERY_MS = 10000;

async function refresh() {
  let reached = true;
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(EVERY_MS) });
    if (response.status === 404) return location.reload();
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const [fresh, shown] = [page.querySelector("main"), document.querySelector("main")];
    if (!response.ok || !fresh) throw new Error(response.statusText);
    if (fresh.innerHTML !== shown.innerHTML) shown.replaceWith(fresh);
    document.title = page.title;
  } catch {
    reached = false;
  }
  document.getElementById("unreachable").hidden = reached;
}

setInterval(refresh, EVERY_MS);
// A phone stops timers while its screen is off.
document.addEventListener("visibilitychange", () => document.hidden || refresh());
