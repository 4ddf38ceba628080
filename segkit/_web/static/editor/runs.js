// Turn shapes into runs of pixels. The server gets these very runs, so it saves what is shown.

/** @import { Box, Point, Runs } from "../types.js" */
/** @typedef {[height: number, width: number]} Shape */

/**
 * @param {Runs} first
 * @param {Runs} second
 * @param {boolean} adds Whether to add the second, or to take it away.
 */
export function combine(first, second, adds) {
  /** @type {Runs} */
  const runs = [];
  for (let i = 0, j = 0; i < first.length || j < second.length;) {
    const place = Math.min(first[i] ?? Infinity, second[j] ?? Infinity);
    while (first[i] === place) i++;
    while (second[j] === place) j++;
    const isInside = j % 2 ? adds : i % 2 === 1;
    if (isInside !== (runs.length % 2 === 1)) runs.push(place);
  }
  return runs;
}

/**
 * Count the starts and ends up to a pixel. The pixel is inside if that is odd.
 * @param {Runs} runs
 * @param {number} pixel
 */
export function rank(runs, pixel) {
  let [low, high] = [0, runs.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (runs[middle] <= pixel) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** @param {Runs} runs */
export function area(runs) {
  return runs.reduce((sum, edge, index) => sum + (index % 2 ? edge : -edge), 0);
}

/**
 * @param {Runs} runs
 * @param {number} width
 * @returns {Box}
 */
export function bounds(runs, width) {
  let [left, right] = [width, 0];
  for (let index = 0; index < runs.length; index += 2) {
    const start = runs[index] % width;
    const end = start + runs[index + 1] - runs[index];
    [left, right] = [
      end > width ? 0 : Math.min(left, start),
      Math.max(right, Math.min(end, width)),
    ];
  }
  return [Math.floor(runs[0] / width), left, Math.ceil(runs[runs.length - 1] / width), right];
}

/**
 * Select the pixels whose centres are inside a polygon, by the even-odd rule.
 * @param {Point[]} vertices
 * @param {Shape} shape
 */
export function polygon(vertices, shape) {
  const ys = vertices.map(({ y }) => y);
  return byRow(Math.min(...ys), Math.max(...ys), shape, (y) =>
    vertices
      .flatMap((a, index) => {
        const b = vertices[(index + 1) % vertices.length];
        return a.y <= y === b.y <= y ? [] : [a.x + ((y - a.y) * (b.x - a.x)) / (b.y - a.y)];
      })
      .sort((a, b) => a - b),
  );
}

/**
 * Centre a brush on a pixel, or for an even size on a corner, so that it has just that size.
 * @param {Point} point
 * @param {number} size
 */
export function snapped({ x, y }, size) {
  const snap = size % 2 ? (/** @type {number} */ at) => Math.floor(at) + 0.5 : Math.round;
  return { x: snap(x), y: snap(y) };
}

/**
 * Select the pixels that a round brush covers between two points.
 * @param {Point} from
 * @param {Point} to
 * @param {number} size
 * @param {Shape} shape
 */
export function line(from, to, size, shape) {
  const [a, b, radius] = [snapped(from, size), snapped(to, size), size / 2];
  const ends = combine(disc(a, radius, shape), disc(b, radius, shape), true);
  const length = Math.hypot(b.x - a.x, b.y - a.y);
  if (!length) return ends;
  const [dx, dy] = [((a.y - b.y) * radius) / length, ((b.x - a.x) * radius) / length];
  const corners = [
    { x: a.x + dx, y: a.y + dy },
    { x: b.x + dx, y: b.y + dy },
    { x: b.x - dx, y: b.y - dy },
    { x: a.x - dx, y: a.y - dy },
  ];
  return combine(ends, polygon(corners, shape), true);
}

/**
 * @param {Point} centre
 * @param {number} radius
 * @param {Shape} shape
 */
function disc(centre, radius, shape) {
  return byRow(centre.y - radius, centre.y + radius, shape, (y) => {
    const half = Math.sqrt(Math.max(radius ** 2 - (y - centre.y) ** 2, 0));
    return [centre.x - half, centre.x + half];
  });
}

/**
 * @param {number} top
 * @param {number} bottom
 * @param {Shape} shape
 * @param {(y: number) => number[]} crossings Where the outline crosses the middle of a row.
 */
function byRow(top, bottom, [height, width], crossings) {
  /** @type {Runs} */
  const runs = [];
  for (let row = Math.max(Math.floor(top), 0); row < Math.min(bottom, height); row++) {
    for (const x of crossings(row + 0.5)) {
      const edge = row * width + Math.min(Math.max(Math.round(x), 0), width);
      if (runs.at(-1) === edge) runs.pop();
      else runs.push(edge);
    }
  }
  return runs;
}
