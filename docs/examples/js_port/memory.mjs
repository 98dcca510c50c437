// The memory: the model H̃ = S L Sᵀ of the inverse Hessian (MEM-1 to MEM-10).

/** @import { Matrix } from "./matrices.mjs" */
/** @import { Options } from "./options.mjs" */
/** @import { Vector } from "./vectors.mjs" */
import {
  congruence,
  identity,
  indexOfLargest,
  leastEigenvector,
  multiply,
  solve,
  square,
  vector,
  withoutEntry,
} from "./matrices.mjs";
import { dot, elementwise, over, plusTimes, times, zeros } from "./vectors.mjs";

/** @typedef {{s: Vector, y: Vector}} Pair */

/**
 * A memory is never changed: adding a pair gives a new one, which shares the old one's columns.
 * @typedef {object} Memory
 * @property {Vector[]} S The columns s̃, oldest first (MEM-2).
 * @property {Matrix} L
 * @property {Matrix} G SᵀS, kept so that a step takes O(mn + m³) operations (MEM-8).
 * @property {Vector} [D] Version C's diagonal.
 * @property {Pair[]} [newest] Version C's two newest pairs, newest first.
 */

const RIDGE = 1e-12; // The λ of MEM-5 in float64.

/** @type {Memory} */
export const EMPTY = { S: [], L: [], G: [] };

/** @type {(memory: Memory) => boolean} */
export const isEmpty = (memory) => memory.S.length === 0;

/**
 * Scale the pair so that |sᵀy| = 1 (MEM-1).
 * @type {(pair: Pair) => Pair}
 */
export function rescale({ s, y }) {
  const root = Math.sqrt(Math.abs(dot(s, y)));
  return { s: over(s, root), y: over(y, root) };
}

/**
 * Only a pair with sᵀy > 0 is stored (MEM-6). A NaN fails the comparison, so it is skipped too.
 * @type {(pair: Pair) => boolean}
 */
export const isStorable = ({ s, y }) => dot(s, y) > 0;

/**
 * MEM-7: H̃g.
 * @type {(memory: Memory, g: Vector) => Vector}
 */
export function applyModel({ S, L }, g) {
  const weights = multiply(L, multiply(S, g));
  return S.reduce((total, column, i) => plusTimes(total, weights[i], column), zeros(g.length));
}

/**
 * MEM-3 and MEM-4: store a rescaled pair, with L ← decay·T L Tᵀ + eeᵀ.
 * @type {(memory: Memory, pair: Pair, options: Options, decay?: number) => Memory}
 */
export function store(memory, pair, options, decay = 1) {
  const grown = grow(memory, pair);
  const { S, G, T } = grown.S.length > options.m ? truncate(grown, pair.y, options) : grown;
  const L = congruence(T, memory.L).map((row) => times(row, decay));
  L[S.length - 1][S.length - 1] += 1;
  return { S, L, G };
}

/** @typedef {{S: Vector[], G: Matrix, T: Matrix}} Update The new S and G, and the T for L. */

/**
 * MEM-3: append s̃.
 * @type {(memory: Memory, pair: Pair) => Update}
 */
function grow(memory, { s, y }) {
  const k = memory.S.length;
  const S = [...memory.S, s];
  const lastRow = multiply(S, s);
  const G = [...memory.G.map((row, i) => Float64Array.of(...row, lastRow[i])), lastRow];
  const b = multiply(memory.S, y);
  return { S, G, T: [...identity(k), times(b, -1)] };
}

/**
 * MEM-4: drop column j, called d. In T, replace it by t, its fit by the columns that remain.
 * @type {(grown: Update, y: Vector, options: Options) => Update}
 */
function truncate(grown, y, { reorder, secantFit }) {
  const j = reorder ? bestSpanned(grown.G) : 0;
  const S = grown.S.toSpliced(j, 1);
  const G = grown.G.toSpliced(j, 1).map((row) => withoutEntry(row, j));
  let t = solveGram(G, withoutEntry(grown.G[j], j));
  if (secantFit) t = constrain(t, G, multiply(S, y), dot(y, grown.S[j]));
  const T = grown.T.toSpliced(j, 1).map((row, i) => row.with(j, row[j] + t[i]));
  return { S, G, T };
}

/**
 * MEM-5: G⁻¹b, where the columns may be dependent, or differ in length by many orders.
 * @type {(G: Matrix, b: Vector) => Vector}
 */
function solveGram(G, b) {
  const { N, NGN } = toUnitColumns(G);
  const ridged = NGN.map((row, i) => row.with(i, row[i] + RIDGE));
  return elementwise(N, solve(ridged, elementwise(N, b)));
}

/**
 * MEM-9: the index of the old column that is closest to the span of the others.
 * @type {(G: Matrix) => number}
 */
function bestSpanned(G) {
  const c = leastEigenvector(toUnitColumns(G).NGN);
  return indexOfLargest(c.slice(0, -1).map(Math.abs));
}

/**
 * MEM-10: turn the unconstrained fit t into the best fit that has wᵀt = target.
 * @type {(t: Vector, G: Matrix, w: Vector, target: number) => Vector}
 */
function constrain(t, G, w, target) {
  const u = solveGram(G, w);
  return plusTimes(t, (target - dot(w, t)) / dot(w, u), u);
}

/**
 * The factors N that scale the columns to length 1, and the Gram matrix that they then have.
 * @type {(G: Matrix) => {N: Vector, NGN: Matrix}}
 */
function toUnitColumns(G) {
  const N = vector(G.length, (i) => 1 / Math.sqrt(G[i][i]));
  return { N, NGN: square(G.length, (i, j) => N[i] * G[i][j] * N[j]) };
}
