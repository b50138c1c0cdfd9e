// Traces, their stack, and how both are drawn.

const FULL_SCALE = 32767, UNRECORDED = -32768;
const MARGIN = {left: 44, narrowLeft: 8, right: 8, top: 16, bottom: 30};  // pixels

/** Undoes `packed` of page.py. Samples that were not recorded are NaN. */
function unpacked({levels, peaks}) {
  const bytes = atob(levels), length = bytes.length / 2 / peaks.length;
  const samples = new Float32Array(bytes.length / 2);
  for (let i = 0; i < samples.length; i++) {
    const level = (bytes.charCodeAt(2 * i) | bytes.charCodeAt(2 * i + 1) << 8) << 16 >> 16;
    samples[i] = level === UNRECORDED ? NaN : level / FULL_SCALE * peaks[Math.floor(i / length)];
  }
  return peaks.map((_, row) => samples.subarray(row * length, (row + 1) * length));
}

/** As `ReceiverFunctions.stack`: equal weights, and each trace over the lags that it recorded. */
function stackOf(traces, indices) {
  const sums = new Float64Array(traces[0].length), counts = new Uint32Array(sums.length);
  for (const index of indices) {
    const trace = traces[index];
    for (let i = 0; i < sums.length; i++) {
      if (!Number.isNaN(trace[i])) { sums[i] += trace[i]; counts[i]++; }
    }
  }
  return sums.map((sum, i) => sum / counts[i]);
}

/** Round values from `low` to `high`, at most `most` steps apart in all. */
function ticks(low, high, most) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = decade * [1, 2, 5, 10].find(factor => (high - low) / (decade * factor) <= most);
  const values = [];
  for (let n = Math.ceil(low / step - 1e-9); n * step <= high + 1e-9 * step; n++) {
    values.push(Number((n * step).toPrecision(6)));
  }
  return values;
}

/** A cleared canvas whose x axis is the lag. `frame` has its size and left margin in pixels. */
class Panel {
  constructor(canvas, frame, lags) {
    Object.assign(this, frame);
    this.lags = lags;
    canvas.width = this.width * devicePixelRatio;
    canvas.height = this.height * devicePixelRatio;
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.pen.font = "11px system-ui, sans-serif";
  }

  x(lag) {
    const {first, last} = this.lags;
    return this.left + (lag - first) / (last - first) * (this.width - this.left - MARGIN.right);
  }

  /** `zero` is the y of no amplitude, and `scale` is in pixels for an amplitude of 1. */
  path(samples, zero, scale) {
    const path = new Path2D();
    let last = null;
    samples.forEach((value, i) => {
      if (Number.isNaN(value)) return;
      const x = this.x(this.lags.first + i * this.lags.delta);
      if (last === null) path.moveTo(x, zero);
      path.lineTo(last = x, Math.min(Math.max(zero - value * scale, 1), this.height - 1));
    });
    if (last !== null) path.lineTo(last, zero);
    return path;
  }

  wiggle(samples, zero, scale, {positive, negative, line}) {
    const pen = this.pen, path = this.path(samples, zero, scale);
    for (const [colour, top, height] of [[positive, 0, zero], [negative, zero, this.height]]) {
      pen.save();
      pen.clip(path);
      pen.fillStyle = colour;
      pen.fillRect(0, top, this.width, height);
      pen.restore();
    }
    this.stroke(path, line, 0.7);
  }

  stroke(path, colour, width, dashes = []) {
    Object.assign(this.pen, {strokeStyle: colour, lineWidth: width}).setLineDash(dashes);
    this.pen.stroke(path);
  }

  text(words, x, y, textAlign) {
    Object.assign(this.pen, {fillStyle: "#1a1a1a", textAlign, textBaseline: "middle"});
    this.pen.fillText(words, x, y);
  }

  /** Draws the axes for amplitudes from `low` to `high`. Returns the zero and the scale. */
  axes(low, high, title, lagLabel) {
    const floor = this.height - MARGIN.bottom, scale = (floor - MARGIN.top) / (high - low);
    const zero = floor + low * scale, grid = new Path2D(), right = this.width - MARGIN.right;
    for (const lag of ticks(this.lags.first, this.lags.last, Math.max((right - this.left) / 30, 2))) {
      grid.moveTo(this.x(lag), MARGIN.top);
      grid.lineTo(this.x(lag), floor + 3);
      this.text(lag, this.x(lag), floor + 10, "center");
    }
    for (const level of ticks(low, high, 4)) {
      grid.moveTo(this.left - 3, zero - level * scale);
      grid.lineTo(right, zero - level * scale);
      if (this.left === MARGIN.left) this.text(level, this.left - 5, zero - level * scale, "right");
    }
    this.stroke(grid, "#ddd", 1);
    this.text(title, this.left, 8, "left");
    this.text(lagLabel, (this.left + right) / 2, this.height - 7, "center");
    if (this.left === MARGIN.left) {
      this.pen.save();
      this.pen.rotate(-Math.PI / 2);
      this.text(this.height < 110 ? "Amplitude" : "Amplitude ratio", -(MARGIN.top + floor) / 2, 6, "center");
      this.pen.restore();
    }
    return [zero, scale];
  }
}
