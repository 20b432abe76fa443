// Keeps the page current by fetching it again and copying over what changed.
"use strict";

const refreshMillis = 1000;
const timeoutMillis = 8000;

const stale = document.getElementById("stale");
let updated = new Date();

// Changing nodes in place keeps selections and tooltips, and lets bars glide.
function patch(old, fresh) {
  if (old.nodeName !== fresh.nodeName) {
    old.replaceWith(fresh);
    return;
  }
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const olds = [...old.childNodes];
  const freshes = [...fresh.childNodes];
  freshes.forEach((child, i) => (i < olds.length ? patch(olds[i], child) : old.append(child)));
  olds.slice(freshes.length).forEach((child) => child.remove());
}

async function refresh() {
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(timeoutMillis) });
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    // A proxy's error page is not news about the cluster.
    const main = fresh.querySelector("main[data-health]");
    if (!main) throw new Error(`not the status page: HTTP ${response.status}`);
    patch(document.querySelector("main"), main);
    document.title = fresh.title;
    updated = new Date();
    stale.hidden = true;
  } catch {
    stale.querySelector("time").textContent = updated.toLocaleString();
    stale.hidden = false;
    document.title = "no answer · d3store";
  }
}

// The next fetch waits for the last, so a slow server never has a queue from us.
async function tick() {
  if (!document.hidden) await refresh();
  setTimeout(tick, refreshMillis);
}

setTimeout(tick, refreshMillis);
