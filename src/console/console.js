// Puts times in the reader's zone, and keeps the live part of a page fresh. Every page works without it.
// @ts-check

/** So that a page whose search is slow takes a twentieth of a core, and not all of it. */
const REST_PER_WORK = 20;
const LONGEST_REST_MS = 60_000;

/** @param {Date} moment */
function inOwnZone(moment) {
  const now = new Date();
  /** @type {Intl.DateTimeFormatOptions} */
  const parts = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  if (moment.toDateString() === now.toDateString()) {
    parts.second = "2-digit";
  } else {
    parts.day = "numeric";
    parts.month = "short";
  }
  if (moment.getFullYear() !== now.getFullYear()) {
    parts.year = "numeric";
  }
  return moment.toLocaleString(undefined, parts);
}

/** @param {ParentNode} root */
function showTimes(root) {
  for (const element of root.querySelectorAll("time")) {
    const moment = new Date(element.dateTime);
    element.textContent = inOwnZone(moment);
    element.title = moment.toLocaleString(undefined, { dateStyle: "full", timeStyle: "long" });
  }
  for (const tip of root.querySelectorAll("title[data-time]")) {
    tip.prepend(`From ${inOwnZone(new Date(tip.getAttribute("data-time") ?? ""))}: `);
  }
}

/**
 * Nothing moves under someone who is reading or about to press.
 * @param {HTMLElement} live
 */
function isInUse(live) {
  const focused = document.activeElement;
  const wouldLoseFocus = live.contains(focused) && !focused?.id && focused?.matches(":focus-visible");
  return wouldLoseFocus || live.querySelector("details[open], form:hover") || !getSelection()?.isCollapsed;
}

/**
 * @param {HTMLElement} live
 * @returns {Promise<"Live" | "Paused">}
 */
async function refresh(live) {
  if (document.hidden || isInUse(live)) {
    return "Paused";
  }
  const response = await fetch(location.href, {
    headers: { "X-Refresh": "yes" },
    signal: AbortSignal.timeout(40_000),
  });
  if (response.redirected) {
    location.assign(response.url);
    return "Paused";
  }
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html").getElementById("live");
  if (!fresh) {
    throw new Error(`the server answered ${response.status}`);
  }
  showTimes(fresh);
  if (isInUse(live)) {
    return "Paused";
  }
  if (fresh.innerHTML !== live.innerHTML) {
    const focusedId = live.contains(document.activeElement) ? document.activeElement?.id : "";
    live.replaceChildren(...fresh.childNodes);
    document.getElementById(focusedId ?? "")?.focus({ preventScroll: true });
  }
  return "Live";
}

/**
 * @param {HTMLElement} live
 * @param {HTMLElement} pulse
 */
async function keepFresh(live, pulse) {
  let state = "Live";
  let restMs = 0;
  for (;;) {
    if (pulse.textContent !== state) {
      pulse.textContent = state;
      pulse.dataset.state = state;
    }
    await new Promise((wake) => setTimeout(wake, Math.max(Number(live.dataset.seconds) * 1000, restMs)));
    const started = performance.now();
    state = await refresh(live).catch(() => "Out of date: the server does not answer");
    restMs = Math.min(REST_PER_WORK * (performance.now() - started), LONGEST_REST_MS);
  }
}

/** A link that has dates keeps the zone that they were typed in. */
function offerOwnZone() {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const field = document.querySelector("input[name=zone]:not([data-fixed])");
  if (!zone || !field) {
    return;
  }
  field.setAttribute("value", zone);
  for (const label of document.querySelectorAll(".zone")) {
    label.textContent = zone;
  }
}

function start() {
  showTimes(document);
  offerOwnZone();
  const live = document.getElementById("live");
  const pulse = document.getElementById("pulse");
  if (live && pulse) {
    keepFresh(live, pulse);
  }
  document.querySelector("form.sign-in")?.addEventListener("submit", () => {
    setTimeout(() => document.getElementById("waiting")?.removeAttribute("hidden"), 1500);
  });
}

start();
