// What the user has chosen, with its undo and its copy in the browser's storage.

const STORAGE_PREFIX = "rfinvert review ";

/**
 * A row is [station, phase, trace, action, note], as in the saved table.
 *
 * `state` is "loaded" while the rows are those of a table that was read, and then "changed". It is
 * "downloaded" once the browser was handed them, though a page never learns whether they arrived.
 */
class Choices {
  constructor(survey, onChange) {
    this.storageName = STORAGE_PREFIX + survey.identity;
    this.initial = survey.choices;
    this.traceIds = new Set(survey.entries.flatMap(
      ({cell, phase, keys}) => keys.map(key => Choices.idOf([cell, phase, key]))));
    this.onChange = onChange;
    this.isRemembered = true;
    this.recall();
    // This tab must not overwrite what was chosen in another, even while Back had it asleep.
    const catchUp = () => { this.recall(); this.onChange(); };
    addEventListener("storage", ({key}) => key === this.storageName && catchUp());
    addEventListener("pageshow", ({persisted}) => persisted && this.isRemembered && catchUp());
  }

  static idOf([station, phase, trace]) {
    return JSON.stringify([station, phase, trace]);
  }

  static byId(rows) {
    return new Map(rows.map(row => [Choices.idOf(row), row]));
  }

  recall() {
    let stored = null;
    try {
      // A busy Chromium gives a file that has only just opened an empty storage, and keeps nothing
      // that is put there. Asking for the cookies makes the page wait for the browser first.
      void document.cookie;
      stored = JSON.parse(localStorage.getItem(this.storageName));
    } catch {
      this.isRemembered = false;
    }
    this.rows = Choices.byId(stored?.rows ?? this.initial);
    this.state = stored?.state ?? "loaded";
    this.history = [];
    this.isRecalled = !this.equal(this.initial);
  }

  remember(state) {
    this.state = state;
    this.isRecalled = false;
    try {
      localStorage.setItem(this.storageName, JSON.stringify({rows: this.list(), state, time: Date.now()}));
      this.isRemembered = true;
    } catch {
      this.isRemembered = false;
    }
    this.onChange();
  }

  /**
   * What was chosen on other pages for traces of these names, the latest first, unless it is here
   * already. Their samples may differ, so only the user can say whether it applies.
   */
  offers() {
    try {
      return Object.entries(localStorage)
        .filter(([name]) => name.startsWith(STORAGE_PREFIX) && name !== this.storageName)
        .map(([, text]) => JSON.parse(text))
        .map(({rows, time}) => ({rows: rows.filter(row => this.namesTrace(row) && !this.has(row)), time}))
        .filter(({rows}) => rows.length)
        .sort((a, b) => (b.time ?? 0) - (a.time ?? 0));
    } catch {
      return [];
    }
  }

  namesTrace(row) {
    return this.traceIds.has(Choices.idOf(row));
  }

  has(row) {
    return JSON.stringify(row) === JSON.stringify(this.rows.get(Choices.idOf(row)));
  }

  equal(rows) {
    return Choices.byId(rows).size === this.rows.size && rows.every(row => this.has(row));
  }

  /** Whether there are choices that no table is known to hold. */
  areAtRisk() {
    return this.state !== "loaded" && !this.equal(this.initial);
  }

  list() {
    return [...this.rows.keys()].sort().map(id => this.rows.get(id));
  }

  rowOf(entry, index) {
    return this.rows.get(Choices.idOf([entry.cell, entry.phase, entry.keys[index]]));
  }

  isUsed(entry, index) {
    const row = this.rowOf(entry, index);
    return row ? row[3] === "keep" : !(index in entry.setAside);
  }

  /** A trace that fails quality control is named even when it is used, so that it stays so. */
  setUsed(entry, indices, isUsed, noteOf = () => "") {
    const edits = indices.map(index => {
      const name = [entry.cell, entry.phase, entry.keys[index]];
      const isSetAside = index in entry.setAside;
      const needsRow = isUsed ? isSetAside || index in entry.doubtful : !isSetAside;
      const row = [...name, isUsed ? "keep" : "drop", noteOf(index)];
      return [Choices.idOf(name), needsRow ? row : undefined];
    });
    this.change({entry, indices}, edits);
  }

  /** A second click takes the first back, so that a double click cannot overrule quality control. */
  toggle(entry, index) {
    const last = this.history.at(-1);
    if (last?.isToggle && last.entry === entry && last.indices[0] === index) return void this.undo();
    this.setUsed(entry, [index], !this.isUsed(entry, index));
    this.history.at(-1).isToggle = true;
  }

  /** Of a trace that has a row. All the keystrokes of one note are one step of undo. */
  setNote(entry, index, note) {
    const row = this.rowOf(entry, index), id = Choices.idOf(row);
    const edits = [[id, [...row.slice(0, 4), note]]];
    if (this.history.at(-1)?.noted === id) this.apply(edits);
    else this.change({entry, indices: [index], noted: id}, edits);
  }

  add(rows) {
    this.change({}, [...Choices.byId(rows)]);
  }

  /** With those of a table. */
  replaceAll(rows) {
    const cleared = [...this.rows.keys()].map(id => [id, undefined]);
    this.change({}, [...cleared, ...Choices.byId(rows)]);
    this.remember("loaded");
  }

  /**
   * One step of undo. `step` has the `entry` and `indices` of the traces, if they are one station's.
   * `edits` pairs an id with its new row, or with undefined for none.
   */
  change(step, edits) {
    this.history.push({...step, earlier: edits.map(([id]) => [id, this.rows.get(id)])});
    this.apply(edits);
  }

  apply(edits) {
    for (const [id, row] of edits) row ? this.rows.set(id, row) : this.rows.delete(id);
    this.remember("changed");
  }

  /** Returns the step that was undone, if there was one. */
  undo() {
    const step = this.history.pop();
    if (step) this.apply(step.earlier);
    return step;
  }
}
