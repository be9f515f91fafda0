// From polylines in mm to paths in pixels. A canvas keeps only 7 digits, so clipping is done here.

const FINEST_STEP = 0.7; // px; nearer points are skipped

/** The shares of a segment at which it enters and leaves a box, or null if it misses. */
function clipped(x, y, dx, dy, { left, right, top, bottom }) {
  let enter = 0;
  let leave = 1;
  const within = (from, change, low, high) => {
    if (change === 0) return from >= low && from <= high;
    const a = (low - from) / change;
    const b = (high - from) / change;
    enter = Math.max(enter, Math.min(a, b));
    leave = Math.min(leave, Math.max(a, b));
    return enter <= leave;
  };
  return within(x, dx, left, right) && within(y, dy, top, bottom) ? [enter, leave] : null;
}

/**
 * The visible lines of `at + factor × off` whose RAPID and KEPT flags are `kind`, the points that
 * no line reaches, the length of those lines in pixels, and the radians through which they turn.
 */
function traced({ at, off, flags }, view, { factor = 0, kind = 0, margin = 4 } = {}) {
  const [h, v] = view.axes;
  const needed = (1 << h) | (1 << v);
  const box = { left: -margin, right: view.width + margin, top: -margin, bottom: view.height + margin };
  const found = { lines: new Path2D(), dots: [], length: 0, turning: 0 };
  const isLine = (i) => (flags[i] & (JOINED | RAPID | KEPT)) === (JOINED | kind);
  let [fromX, fromY, penDown, heading] = [0, 0, false, 0];
  for (let i = 0; i < flags.length; i++) {
    const x = view.x(at[h][i] + (off ? factor * off[h][i] : 0));
    const y = view.y(at[v][i] + (off ? factor * off[v][i] : 0));
    const [dx, dy] = [x - fromX, y - fromY];
    const known = (flags[i] & needed) === needed;
    if (known && isLine(i)) {
      if (Math.abs(dx) + Math.abs(dy) < FINEST_STEP && isLine(i + 1)) continue;
      const part = clipped(fromX, fromY, dx, dy, box);
      if (part) {
        if (!penDown) found.lines.moveTo(fromX + part[0] * dx, fromY + part[0] * dy);
        found.lines.lineTo(fromX + part[1] * dx, fromY + part[1] * dy);
        found.length += (part[1] - part[0]) * Math.hypot(dx, dy);
        const next = dx || dy ? Math.atan2(dy, dx) : heading;
        found.turning += penDown ? Math.acos(Math.cos(next - heading)) : 1;
        heading = next;
      }
      penDown = part?.[1] === 1;
    } else {
      penDown = false;
      if (known && !((flags[i] | flags[i + 1]) & JOINED) && clipped(x, y, 0, 0, box)) found.dots.push([x, y]);
    }
    [fromX, fromY] = [x, y];
  }
  return found;
}
