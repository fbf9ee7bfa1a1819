// Lights up the definitions of the use that was clicked. It sets text only, never markup.
"use strict";

const kinds = JSON.parse(document.body.dataset.kinds);
const byId = (id) => document.getElementById(id);

function clear(selector, name) {
  document.querySelectorAll(selector).forEach((element) => element.classList.remove(name));
}

function showFunction(index) {
  const card = byId(`function${index}`);
  if (!card) return;
  document.querySelectorAll(".function:not([hidden])").forEach((shown) => (shown.hidden = true));
  card.hidden = false;
  clear("#functions .chosen", "chosen");
  document.querySelector(`[data-function="${index}"]`).classList.add("chosen");
}

function addCell(row, text, className = "") {
  return Object.assign(row.insertCell(), { textContent: text, className });
}

function light(line, probability) {
  const label = `${(100 * probability).toFixed(1)}%`;
  const isLit = line.classList.contains("lit");
  line.dataset.probability = isLit ? `${line.dataset.probability}, ${label}` : label;
  line.classList.add("lit");
}

function describeUse([, variable, count, definitions], from) {
  const view = byId("use").content.cloneNode(true);
  const [fromFile, fromLine] = from.id.slice(1).split("-");
  const times = count === 1 ? "once" : `${count.toLocaleString("en")} times`;
  view.querySelector(".subject").textContent = `${variable} on line ${fromLine} was read ${times}`;
  for (const [file, number, kind, ...probabilities] of definitions) {
    const row = view.querySelector("tbody").insertRow();
    const place = file === Number(fromFile) ? "line" : (byId(`F${file}`)?.textContent ?? "a header,");
    const link = { href: `#L${file}-${number}`, textContent: `${place} ${number}` };
    row.insertCell().append(Object.assign(document.createElement("a"), link));
    addCell(row, kinds[kind]);
    const known = probabilities.filter((probability) => probability !== null);
    known.forEach((probability) => addCell(row, probability.toFixed(3), "number"));
    const line = byId(`L${file}-${number}`);
    if (line) light(line, known.at(-1));
  }
  return view;
}

function showUses(button) {
  clear(".lit", "lit");
  clear(".use.chosen", "chosen");
  button.classList.add("chosen");
  const uses = JSON.parse(button.dataset.uses);
  byId("definitions").replaceChildren(...uses.map((use) => describeUse(use, button.closest("div"))));
  showFunction(uses[0][0]);
}

document.addEventListener("click", (event) => {
  const use = event.target.closest(".use");
  const row = event.target.closest("[data-function]");
  if (use) showUses(use);
  if (row) {
    showFunction(row.dataset.function);
    location.hash = row.querySelector("a").hash;
  }
});

const hottest = document.querySelector("[data-function]");
if (hottest) {
  showFunction(hottest.dataset.function);
  const start = byId(hottest.querySelector("a").hash.slice(1));
  if (!location.hash) start?.scrollIntoView();
}
