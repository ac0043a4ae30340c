// The demo's keypad and slider, and the parts of a page that keep themselves up to date.
"use strict";

const typed = document.getElementById("token");
const inFours = (text) => text.replace(/\D/g, "").slice(0, 20).replace(/(.{4})(?=.)/g, "$1 ");

for (const key of document.querySelectorAll("[data-digit]")) {
  key.addEventListener("click", () => {
    const digit = key.dataset.digit;
    typed.value = inFours(digit ? typed.value + digit : typed.value.slice(0, -1));
  });
}

// Only what changed is replaced, so that focus and selected text stay where they are.
async function refresh(request) {
  const response = await request;
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const part of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(part.id);
    if (fresh && fresh.innerHTML !== part.innerHTML) part.replaceChildren(...fresh.childNodes);
  }
}

let updates = Promise.resolve();
// In turn, so that an old answer never lands on a newer one. A failure is mended by the next.
const update = (url, options) => (updates = updates.then(() => refresh(fetch(url, options))).catch(() => {}));

const slider = document.getElementById("demand");
slider?.addEventListener("input", () => {
  document.getElementById("demand-shown").value = Number(slider.value).toLocaleString("en");
});
slider?.addEventListener("change", () => {
  update(slider.form.action, { method: "POST", body: new URLSearchParams(new FormData(slider.form)) });
});

(async function poll() {
  if (!document.hidden) await update(document.querySelector("[data-source]").dataset.source);
  setTimeout(poll, 1000);
})();
