// Every screen works without this. It spares reloads and clicks, and fits a report's frame to its content.
"use strict";

const all = selector => [...document.querySelectorAll(selector)];

// The token has been exchanged for a cookie, and should stay out of bookmarks and screenshots.
const address = new URL(location.href);
if (address.searchParams.has("token")) {
  address.searchParams.delete("token");
  history.replaceState(null, "", address);
}

document.querySelector("[data-focus]")?.focus();

// A page that was reloaded after a wait would otherwise open at its top.
addEventListener("load", () => scrollY || document.querySelector("tr:target")?.scrollIntoView());

// Elements that wait for the server.
let isLeaving = false;
addEventListener("beforeunload", () => { isLeaving = true; });

async function refresh(pause) {
  const live = all("[data-live]");
  if (!live.length) return;
  await new Promise(resolve => setTimeout(resolve, pause));
  let response, page;
  try {
    response = await fetch(location.href);
    page = new DOMParser().parseFromString(await response.text(), "text/html");
  } catch {
    document.getElementById("offline").hidden = isLeaving;
    return refresh(3000);
  }
  document.getElementById("offline").hidden = true;
  if (response.redirected) return location.replace(response.url);
  for (const element of live) {
    const fresh = page.getElementById(element.id);
    if (!fresh) return location.reload();
    if (fresh.outerHTML !== element.outerHTML) element.replaceWith(fresh);
  }
  for (const faulty of page.querySelectorAll("[aria-invalid][name]")) {
    document.getElementsByName(faulty.name)[0]?.setAttribute("aria-invalid", "true");
  }
  refresh(Math.min(2 * pause, 800));
}
refresh(100);

// Edits of a plan count only once they are sent.
for (const form of all("[data-warns-if-unsent]")) {
  let isEdited = false;
  form.addEventListener("input", () => { isEdited = true; });
  form.addEventListener("submit", () => { isEdited = false; });
  addEventListener("beforeunload", event => isEdited && event.preventDefault());
}

// A second click on a form that is on its way does nothing.
addEventListener("submit", event => {
  if (event.target.hasAttribute("aria-busy")) event.preventDefault();
  event.target.setAttribute("aria-busy", "true");
  setTimeout(() => event.target.removeAttribute("aria-busy"), 30000);
});
addEventListener("pageshow", () => {
  isLeaving = false;
  all("[aria-busy]").forEach(form => form.removeAttribute("aria-busy"));
});

// A menu that is set with the mouse takes effect at once. The arrow keys would send each choice that they pass.
let byKeyboard = false;
addEventListener("keydown", () => { byKeyboard = true; }, true);
addEventListener("pointerdown", () => { byKeyboard = false; }, true);

for (const form of all("[data-sends-itself]")) {
  form.addEventListener("change", event => {
    if (event.target.matches("select") && !byKeyboard) form.requestSubmit();
  });
  form.addEventListener("submit", () => sessionStorage.setItem("scrolled", `${scrollY} ${form.querySelector(".scrolls")?.scrollLeft ?? 0}`));
  // What was worked out from the earlier choices must not be confirmed in the belief that it shows the new ones.
  form.addEventListener("input", () => {
    const outdated = document.getElementById(form.dataset.outdates);
    outdated?.querySelectorAll("button").forEach(button => { button.disabled = true; });
    outdated?.querySelector("[data-when-outdated]").removeAttribute("hidden");
  });
}
if (sessionStorage.getItem("scrolled") && !document.getElementById("wait")) {
  const [down, across] = sessionStorage.getItem("scrolled").split(" ").map(Number);
  sessionStorage.removeItem("scrolled");
  scrollTo(0, down);
  document.querySelector(".scrolls")?.scrollTo(across, 0);
}

for (const form of all("[data-drop]")) {
  const input = form.querySelector("[type=file]");
  input.addEventListener("change", () => input.files.length && form.requestSubmit());
  addEventListener("dragover", event => { event.preventDefault(); form.classList.add("over"); });
  addEventListener("dragleave", () => form.classList.remove("over"));
  addEventListener("drop", event => {
    event.preventDefault();
    form.classList.remove("over");
    if (!event.dataTransfer.files.length) return;
    input.files = event.dataTransfer.files;
    form.requestSubmit();
  });
}

for (const frame of all("iframe.report")) {
  const follow = () => {
    const report = frame.contentDocument?.querySelector("main");
    if (report) new ResizeObserver(() => { frame.style.height = `${report.offsetHeight + 4}px`; }).observe(report);
  };
  frame.addEventListener("load", follow);
  follow();
}
