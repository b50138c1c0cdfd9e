// One station's traces. Only the rows in view exist, so that thousands cost no more than a few.

const byId = id => document.getElementById(id);
const QUALITY_HEADINGS = {correlation: "Correlation", fit: "Fit", snr: "Signal to noise", transverse: "T over R"};
const DROPPED_COLOURS = {positive: "#aaa", negative: "#d4d4d4", line: "#777"};

/** An element whose content is text, whatever that text holds. */
function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), {textContent: text, className});
}

/** A button that is `disabled` would lose the keyboard's focus. */
function setIdle(id, isIdle) {
  byId(id).ariaDisabled = isIdle;
}

class StationView {
  constructor(entry, traces, choices, colours) {
    Object.assign(this, {entry, traces, choices, colours: {...colours, line: "#222"}});
    this.converted = unpacked(traces.converted);
    this.transverse = traces.transverse_traces && unpacked(traces.transverse_traces);
    const {first, delta} = traces;
    this.lags = {first, delta, last: first + delta * (this.converted[0].length - 1)};
    this.order = entry.keys.map((_, index) => index);
    const peaks = traces.converted.peaks.filter(Boolean).sort((a, b) => a - b);
    this.usualPeak = peaks[peaks.length >> 1] ?? 1;
    this.current = 0;  // a place in `order`
    this.rows = new Map();  // by place
    byId("station").classList.toggle("radial-only", !this.transverse);
    byId("scroller").scrollTop = 0;
    this.offerSorts();
    this.sort();
  }

  /** A measure that no trace has is none to sort by. */
  offerSorts() {
    const menu = byId("sort");
    for (const option of menu.options) option.disabled = this.traces[option.value].every(x => x === null);
    if (menu.selectedOptions[0].disabled) menu.value = "slowness";
  }

  /** A few rows grow to fill the screen. */
  fitRows() {
    const style = getComputedStyle(document.body), margins = 40;  // pixels
    const [least, most] = ["--least-row", "--most-row"].map(x => parseFloat(style.getPropertyValue(x)));
    const room = byId("scroller").clientHeight - byId("head").offsetHeight - margins;
    this.rowHeight = Math.max(Math.min(Math.floor(room / this.order.length), most), least);
    byId("traces").style.setProperty("--row", `${this.rowHeight}px`);
    byId("traces").style.height = `${this.order.length * this.rowHeight}px`;
  }

  /** The box holds the note of the current trace, which needs a row in the table to have one. */
  showNote() {
    const box = byId("note");
    if (document.activeElement === box && this.choices.rowOf(this.entry, this.noted)) return;
    this.noted = this.order[this.current];
    const row = this.choices.rowOf(this.entry, this.noted);
    box.disabled = !row;
    box.value = row?.[4] ?? "";
    box.placeholder = row ? `Why ${row[3]} ${row[2]}?` : "First drop or restore a trace";
  }

  keepNote() {
    this.choices.setNote(this.entry, this.noted, byId("note").value.trim());
  }

  /** Traces that lack the value come last. */
  sort() {
    const name = byId("sort").value, sign = byId("reverse").checked ? -1 : 1;
    const values = this.traces[name];
    this.order.sort((a, b) =>
      (values[a] === null) - (values[b] === null) || sign * (values[a] - values[b] || a - b));
    this.quality = name in QUALITY_HEADINGS ? name : "correlation";
    const isStandIn = this.quality === "snr" && this.traces.is_snr_of_traces;
    byId("quality-heading").textContent = isStandIn ? "After P over before" : QUALITY_HEADINGS[this.quality];
    this.redraw();
  }

  /** The traces that are in use though they would fail quality control, and were not vouched for. */
  doubtful() {
    return Object.keys(this.entry.doubtful).map(Number).filter(x => !this.choices.rowOf(this.entry, x));
  }

  redraw() {
    this.drawStacks();
    const count = this.doubtful().length, button = byId("drop-doubtful");
    button.textContent = `Drop ${count} doubtful`;
    button.hidden = byId("vouch").hidden = !Object.keys(this.entry.doubtful).length;
    setIdle("drop-doubtful", !count);
    this.fitRows();
    // Rows are filled again and not replaced, so that a finger or a pointer keeps its target.
    if (!this.rows.size) byId("traces").replaceChildren();
    this.rows.forEach((row, place) => this.fill(row, place));
    this.showRows();
  }

  panel(canvas, isConverted) {
    const left = isConverted ? MARGIN.left : MARGIN.narrowLeft;
    return new Panel(canvas, {width: canvas.clientWidth, height: canvas.clientHeight, left}, this.lags);
  }

  drawStacks() {
    const {entry, traces} = this, used = this.order.filter(x => this.choices.isUsed(entry, x));
    const asRead = this.order.filter(index => !(index in entry.setAside));
    this.stack = stackOf(this.converted, used);
    this.transverseStack = this.transverse && stackOf(this.transverse, used);
    const before = stackOf(this.converted, asRead);
    const isChanged = used.join() !== asRead.join();
    const shown = [...this.stack, ...(this.transverseStack ?? []), ...(used.length ? [] : before)];
    const values = shown.filter(Number.isFinite), size = Math.max(...values.map(Math.abs), 0) || 1;
    const low = Math.min(...values, 0) - 0.15 * size, high = Math.max(...values, 0) + 0.1 * size;
    const lagLabel = entry.phase === "P" ? "Time after P (s)" : "Time before S (s)";
    let panel = this.panel(byId("stack"), true);
    let place = panel.axes(low, high, `Stack of ${entry.component}`, lagLabel);
    panel.wiggle(this.stack, ...place, this.colours);
    if (isChanged) {
      const frame = new Path2D();
      frame.rect(0, MARGIN.top, panel.width, panel.height - MARGIN.top - MARGIN.bottom);
      panel.text("┄ before your choices", panel.width - MARGIN.right, 8, "right");
      panel.pen.clip(frame);
      panel.stroke(panel.path(before, ...place), "#1a1a1a", 1, [3, 2]);
    }
    if (this.transverse) {
      panel = this.panel(byId("transverse-stack"), false);
      place = panel.axes(low, high, "T, on the same scale", lagLabel);
      panel.wiggle(this.transverseStack, ...place, this.colours);
    }
    byId("about").replaceChildren(
      element("strong", `${used.length} of ${this.order.length} traces in use.`), element("span", ` ${traces.moveout}`));
  }

  showRows() {
    const {scrollTop, clientHeight} = byId("scroller");
    const first = Math.floor(scrollTop / this.rowHeight) - 3;
    const last = Math.min(first + Math.ceil(clientHeight / this.rowHeight) + 4, this.order.length - 1);
    const wanted = new Set([this.current]);
    for (let place = Math.max(first, 0); place <= last; place++) wanted.add(place);
    for (const [place, row] of this.rows) {
      if (!wanted.has(place)) { row.remove(); this.rows.delete(place); }
    }
    const fresh = [...wanted].filter(place => !this.rows.has(place));
    for (const place of fresh) this.rows.set(place, byId("traces").appendChild(this.emptyRow(place)));
    for (const place of fresh) this.fill(this.rows.get(place), place);
    this.rows.forEach((row, place) => row.classList.toggle("current", place === this.current));
    byId("traces").setAttribute("aria-activedescendant", `trace-${this.current}`);
    setIdle("vouch", !this.mayVouch());
    this.showNote();
  }

  emptyRow(place) {
    const row = element("div", "", "line trace");
    Object.assign(row, {id: `trace-${place}`, role: "option", ariaPosInSet: place + 1, ariaSetSize: this.order.length});
    row.dataset.place = place;
    row.append(...Array.from({length: 5}, () => element("span")));
    row.append(element("canvas", "", "converted"), element("canvas", "", "transverse"), element("span", "", "why"));
    return row;
  }

  remark(index) {
    const {entry} = this, row = this.choices.rowOf(entry, index);
    const fault = entry.setAside[index] ?? entry.doubtful[index];
    if (row?.[3] === "drop") return row[4] || "dropped by you";
    if (row) return row[4] || (fault ? `kept despite ${fault}` : "");
    return index in entry.doubtful ? `doubtful; ${fault}` : fault ?? "";
  }

  fill(row, place) {
    const {entry, traces} = this, index = this.order[place], isUsed = this.choices.isUsed(entry, index);
    const fixed = (name, decimals) => traces[name][index]?.toFixed(decimals) ?? "–";
    const [converted, transverse] = row.querySelectorAll("canvas");
    const texts = [
      isUsed ? "✓ used" : "✕ dropped", entry.keys[index],
      fixed("back_azimuth", 0), fixed("slowness", 4), fixed(this.quality, 2), this.remark(index),
    ];
    row.querySelectorAll("span").forEach((cell, i) => { cell.textContent = texts[i]; });
    row.title = [texts[1], traces.sources[index], texts[5]].filter(Boolean).join("\n");
    row.ariaSelected = isUsed;
    row.style.top = `${place * this.rowHeight}px`;
    row.classList.toggle("doubtful", index in entry.doubtful && !this.choices.rowOf(entry, index));
    const peak = (byId("normalise").checked && traces.converted.peaks[index]) || this.usualPeak;
    for (const [canvas, samples] of [[converted, this.converted], [transverse, this.transverse]]) {
      if (!samples) continue;
      const panel = this.panel(canvas, canvas === converted), isTall = panel.height > this.rowHeight;
      // In pixels, for the usual peak. Only in low rows does it reach the trace above.
      const reach = isTall ? 11 + 0.5 * this.rowHeight : 0.5 * panel.height;
      const scale = 2 ** byId("gain").value * reach / peak;
      const zero = panel.height * (isTall ? 0.5 : 0.62);
      panel.wiggle(samples[index], zero, scale, isUsed ? this.colours : DROPPED_COLOURS);
    }
  }

  moveTo(place) {
    this.current = Math.min(Math.max(place, 0), this.order.length - 1);
    const scroller = byId("scroller"), top = this.current * this.rowHeight;
    const room = scroller.clientHeight - byId("head").offsetHeight - 2 * this.rowHeight;
    scroller.scrollTop = Math.min(Math.max(scroller.scrollTop, top - room), top);
    this.showRows();
  }

  /** With `isRange`, every trace from the current one to `place` takes the same new state. */
  toggle(place, isRange = false) {
    const from = isRange ? this.current : place;
    const indices = this.order.slice(Math.min(from, place), Math.max(from, place) + 1);
    const isUsed = !this.choices.isUsed(this.entry, this.order[place]);
    this.current = place;
    if (from === place) return this.choices.toggle(this.entry, this.order[place]);
    this.choices.setUsed(this.entry, indices.filter(x => this.choices.isUsed(this.entry, x) !== isUsed), isUsed);
  }

  /** Go to the first of these traces in the present order. */
  reveal(indices) {
    const wanted = new Set(indices);
    this.moveTo(this.order.findIndex(index => wanted.has(index)));
  }

  mayVouch() {
    const index = this.order[this.current];
    return index in this.entry.doubtful && this.choices.rowOf(this.entry, index)?.[3] !== "keep";
  }

  vouch() {
    if (this.mayVouch()) this.choices.setUsed(this.entry, [this.order[this.current]], true);
  }

  dropDoubtful() {
    const indices = this.doubtful();
    if (indices.length) this.choices.setUsed(this.entry, indices, false, index => this.entry.doubtful[index]);
  }
}
