// The index of stations, the way between them, and the page's buttons and keys.

const MOST_LISTED = 200;
const survey = JSON.parse(byId("survey").textContent);
const choices = new Choices(survey, refresh);
// In a notebook the page has no address of its own.
const hasAddress = location.protocol !== "about:";
let opened = -1;  // a place in survey.entries, or -1 for the index
let view = null;
let toReveal = null;  // the traces to go to, once their station has loaded

function say(text, isProblem = false) {
  byId("message").textContent = text;
  byId("message").classList.toggle("problem", isProblem);
}

function counted(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

function fillList(section, lines) {
  const more = lines.length > MOST_LISTED ? [`and ${lines.length - MOST_LISTED} more`] : [];
  section.querySelector("ul").replaceChildren(...[...lines.slice(0, MOST_LISTED), ...more].map(x => element("li", x)));
  section.hidden = !lines.length;
}

function kindOf(entry) {
  return entry.phase === "P" ? "Ps" : "Sp";
}

function unmatchedRows() {
  return choices.list().filter(row => !choices.namesTrace(row));
}

function indexRow(entry, place) {
  let used = 0, byUser = 0, doubtful = 0;
  entry.keys.forEach((_, index) => {
    const row = choices.rowOf(entry, index);
    used += choices.isUsed(entry, index);
    byUser += row?.[3] === "drop";
    doubtful += !row && index in entry.doubtful;
  });
  const row = element("tr"), link = element("button", entry.name);
  link.onclick = () => go(place);
  row.appendChild(element("td")).append(link);
  const cells = [kindOf(entry), used, byUser, entry.keys.length - used - byUser, doubtful, entry.unusableCount];
  row.append(...cells.map(cell => element("td", cell)));
  return row;
}

function filterIndex() {
  const sought = byId("filter").value.trim().toLowerCase();
  for (const row of byId("stations").tBodies[0].rows) {
    row.hidden = !row.cells[0].textContent.toLowerCase().includes(sought);
  }
}

/** The station of that very name, or else the first that is listed. */
function openMatch() {
  const sought = byId("filter").value.trim().toLowerCase();
  const listed = [...byId("stations").tBodies[0].rows].filter(row => !row.hidden);
  const names = row => [row.cells[0].textContent.toLowerCase()].flatMap(x => [x, x.split(".").at(-1)]);
  (listed.find(row => names(row).includes(sought)) ?? listed[0])?.querySelector("button").click();
}

function offerItem({rows, time}) {
  const stations = [...new Set(rows.map(row => bareName(row[0])))];
  const where = stations.length > 3 ? counted(stations.length, "station") : stations.join(", ");
  const when = time ? `, last changed on ${new Date(time).toLocaleString()}` : "";
  const item = element("li", `${rowsInWords(rows)} at ${where}${when}. `);
  item.appendChild(element("button", "Use here")).onclick = () => choices.add(rows);
  return item;
}

function showIndex() {
  const offers = choices.offers();
  byId("offers").querySelector("ul").replaceChildren(...offers.map(offerItem));
  byId("offers").hidden = !offers.length;
  byId("stations").tBodies[0].replaceChildren(...survey.entries.map(indexRow));
  filterIndex();
  fillList(byId("unmatched"), unmatchedRows().map(row => row.slice(0, 4).join(" ")));
  fillList(byId("unread"), survey.unusable);
}

/** As in "2 rows (1 to drop, 1 to keep)". */
function rowsInWords(rows = choices.list()) {
  const kept = rows.filter(row => row[3] === "keep").length;
  const parts = [rows.length - kept && `${rows.length - kept} to drop`, kept && `${kept} to keep`];
  return counted(rows.length, "row") + (rows.length ? ` (${parts.filter(Boolean).join(", ")})` : "");
}

function stateInWords() {
  const unsaved = choices.state === "changed" ? ", not yet saved" : "";
  if (choices.isRecalled) return `Your choices from an earlier visit or another tab were restored: ${rowsInWords()}${unsaved}.`;
  if (!choices.rows.size && choices.offers().length) {
    return "No choices yet. Those that you made on other pages are listed under Stations.";
  }
  if (!choices.rows.size) return "No choices yet. Click a trace to drop or restore it.";
  return `Your table has ${rowsInWords()}${unsaved}.`;
}

function refresh() {
  const focused = document.activeElement;
  if (opened < 0) showIndex();
  view?.redraw();
  setIdle("undo", !choices.history.length);
  byId("save").classList.toggle("unsaved", choices.state === "changed");
  byId("python").hidden = true;
  byId("afresh").hidden = !choices.isRecalled;
  const forgetful = choices.isRemembered ? "" : " This browser will not remember your choices.";
  say(stateInWords() + forgetful, choices.isRecalled || !choices.isRemembered);
  // A button that has done its work may be gone. What it did can be undone.
  if (focused?.matches("button") && (focused.hidden || !focused.isConnected)) byId("undo").focus();
}

/** Each station's script calls this. The user may have moved on since it was asked for. */
function receiveTraces(file, traces) {
  const entry = survey.entries[opened];
  if (entry?.file !== file) return;
  byId("station").hidden = false;
  const unlisted = entry.unusableCount - entry.unusable.length;
  const more = unlisted ? [`and ${unlisted} more, in rejected.csv`] : [];
  fillList(byId("remarks"), [...entry.warnings, ...entry.unusable, ...more]);
  byId("remarks").firstElementChild.textContent = [
    entry.warnings.length && counted(entry.warnings.length, "warning"),
    entry.unusableCount && `${counted(entry.unusableCount, "trace")} that cannot be used`,
  ].filter(Boolean).join(", and ");
  view = new StationView(entry, traces, choices, {positive: survey.positive, negative: survey.negative});
  if (toReveal) view.reveal(toReveal);
  toReveal = null;
  // Whoever goes from button to button by the keyboard stays there.
  if (document.activeElement.matches("header button:focus-visible")) return;
  if (hasAddress || document.hasFocus()) byId("traces").focus({preventScroll: true});
}

function loadTraces({file}) {
  const inline = [...document.querySelectorAll("[data-file]")].find(x => x.dataset.file === file);
  if (inline) return receiveTraces(file, JSON.parse(inline.textContent));
  const script = element("script");
  script.src = file.split("/").map(encodeURIComponent).join("/");
  script.onload = () => script.remove();
  script.onerror = () => say(`${file} is missing. If the folder was made again since you opened `
    + "this page, save your table and reload. If not, keep the folder stations beside this page.", true);
  document.head.append(script);
}

function show(place) {
  const entry = survey.entries[place];
  opened = entry ? place : -1;
  view = null;
  byId("note").blur();
  byId("title").textContent = entry ? `${entry.name}, ${kindOf(entry)}` : "Receiver functions";
  byId("index").hidden = Boolean(entry);
  byId("station").hidden = true;
  for (const id of ["to-index", "previous"]) setIdle(id, !entry);
  setIdle("next", opened === survey.entries.length - 1);
  refresh();
  if (entry) loadTraces(entry);
}

function go(place) {
  if (place < -1 || place >= survey.entries.length || place === opened) return;
  if (hasAddress) history.pushState(null, "", `#${place + 1}`);
  show(place);
}

function undo() {
  const {entry, indices} = choices.undo() ?? {};
  if (!entry) return;
  if (view?.entry === entry) view.reveal(indices);
  else toReveal = indices;
  go(survey.entries.indexOf(entry));
}

function saveTable() {
  const address = URL.createObjectURL(new Blob([csvText(choices.list())], {type: "text/csv"}));
  Object.assign(element("a"), {href: address, download: "selection.csv"}).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
  choices.remember("downloaded");
  // A page can learn neither whether the browser agreed, nor the name that it chose.
  say(`The browser was asked to download ${rowsInWords()} as selection.csv. Check that it is among your `
    + "downloads, perhaps under a name such as selection (1).csv. If it is not, use Copy for Python.");
}

/** Resolves to the user's answer. A notebook may forbid the browser's own `confirm`. */
function mayDiscard(question) {
  const dialog = byId("question");
  const risk = choices.state === "changed" ? "They are not saved."
    : "You asked to download them, but this page cannot tell whether they arrived.";
  dialog.firstElementChild.textContent = `${question} Your choices have ${rowsInWords()}. ${risk}`;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise(resolve => { dialog.onclose = () => resolve(dialog.returnValue === "discard"); });
}

/** Resolves to whether it was done. */
async function replaceChoices(rows, question) {
  if (choices.areAtRisk() && !choices.equal(rows) && !await mayDiscard(question)) return false;
  choices.replaceAll(rows);
  return true;
}

async function loadTable(file) {
  let rows;
  try {
    if (file.size > LARGEST_TABLE) throw new Error("it is over the limit of 100 MB");
    rows = resolvedRows(parseTable(await file.arrayBuffer()), survey.entries);
  } catch (error) {
    return say(`${file.name} was not loaded: ${error.message}. rfinvert review --selection reads more forms.`, true);
  }
  if (rows.length && !rows.some(row => choices.namesTrace(row))) {
    return say(`${file.name} was not loaded: none of its rows matches a trace on this page.`, true);
  }
  if (!await replaceChoices(rows, `Replace your choices with those of ${file.name}?`)) return;
  const idle = unmatchedRows().length;
  const problem = idle ? ` No trace matches ${idle} of them; see the list under Stations.` : "";
  say(`Loaded ${counted(choices.rows.size, "row")} from ${file.name}.${problem}`, idle > 0);
}

async function copyForPython() {
  const box = Object.assign(byId("python"), {value: pythonText(choices.list()), hidden: false});
  box.select();
  try {
    await navigator.clipboard.writeText(box.value);
    say(`Copied ${rowsInWords()}. Paste the list into a cell, and pass selection=selection.`, !choices.rows.size);
  } catch {
    say(`Copy this list of ${rowsInWords()} into a cell, and pass selection=selection.`, !choices.rows.size);
  }
}

/** What a key does, or undefined. */
function actionOf({key, ctrlKey, metaKey, altKey, target}) {
  if (altKey || byId("question").open) return undefined;
  if ((ctrlKey || metaKey) && key === "s") return saveTable;
  if (target.matches("select, textarea, [type=search], [type=range], #note")) return undefined;
  if (ctrlKey || metaKey) return key === "z" ? undo : undefined;
  const anywhere = {u: undo, s: saveTable, n: () => go(opened + 1), p: () => go(opened - 1)};
  // Space and Enter belong to any button that has the focus.
  if (!view || (target.matches("button, input, summary") && [" ", "Enter"].includes(key))) {
    return anywhere[key.toLowerCase()];
  }
  const steps = {ArrowDown: 1, j: 1, ArrowUp: -1, k: -1, PageDown: 10, PageUp: -10, End: Infinity, Home: -Infinity};
  const onTraces = step => () => {
    byId("traces").focus({preventScroll: true});
    view.moveTo(view.current + step);
    if (!step) view.toggle(view.current);
  };
  if (key.toLowerCase() === "v") return () => view.vouch();
  if (key in steps) return onTraces(steps[key]);
  return [" ", "Enter"].includes(key) ? onTraces(0) : anywhere[key.toLowerCase()];
}

addEventListener("keydown", event => {
  const action = actionOf(event);
  if (!action) return;
  event.preventDefault();
  action();
});
addEventListener("popstate", () => show(location.hash.slice(1) - 1));
addEventListener("beforeunload", event => {
  if (!choices.isRemembered && choices.areAtRisk()) event.preventDefault();
});
new ResizeObserver(() => view?.redraw()).observe(byId("scroller"));
byId("scroller").onscroll = () => view?.showRows();
byId("traces").onclick = event => {
  const row = event.target.closest(".trace");
  if (row && !(event.shiftKey && event.detail > 1)) view.toggle(Number(row.dataset.place), event.shiftKey);
};
byId("sort").onchange = byId("reverse").onchange = () => { view.sort(); view.moveTo(0); };
byId("gain").oninput = byId("normalise").onchange = () => view.redraw();
byId("drop-doubtful").onclick = () => view.dropDoubtful();
byId("vouch").onclick = () => view.vouch();
byId("note").oninput = () => view.keepNote();
byId("note").onkeydown = event => {
  if (event.key === "Enter") byId("traces").focus({preventScroll: true});
};
byId("to-index").onclick = () => go(-1);
byId("previous").onclick = () => go(opened - 1);
byId("next").onclick = () => go(opened + 1);
byId("filter").oninput = filterIndex;
byId("filter").onkeydown = ({key}) => { if (key === "Enter") openMatch(); };
byId("undo").onclick = undo;
byId("reset").onclick = byId("afresh").onclick = () => replaceChoices(choices.initial, "Start afresh?");
byId("cancel").onclick = () => byId("question").close();
byId("discard").onclick = () => byId("question").close("discard");
byId("save").onclick = saveTable;
byId("copy").onclick = copyForPython;
byId("load").onclick = () => byId("file").click();
byId("file").onchange = ({target}) => {
  const [file] = target.files;
  target.value = "";  // so that the same file can be chosen again
  if (file) loadTable(file);
};

// A lone station opens at once, unless the index has something to report.
const hasOffers = !choices.isRecalled && choices.offers().length > 0;
const opensAtOnce = survey.entries.length === 1 && !unmatchedRows().length && !hasOffers;
show(hasAddress && location.hash ? location.hash.slice(1) - 1 : opensAtOnce ? 0 : -1);
