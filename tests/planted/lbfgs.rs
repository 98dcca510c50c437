//! Version L: LBFGS-1 to LBFGS-4.

use crate::choices::chosen;
use crate::dense::{matrix, solve_upper, solve_upper_transposed};
use crate::kernels::by_block;
use crate::mistakes::{is, swap, Mistake};
use crate::objective::Point;
use crate::options::Version;
use crate::pair::Pair;
use crate::vector::{build, dot, entrywise, over, plus, times, Float};
use crate::version_c::{normalised, shares};

pub struct Lbfgs<T> {
    pub pairs: Vec<Pair<T>>,
    diagonal: Vec<T>,
    m: usize,
    /// Only the mistake of conjugating to a raw pair fills this.
    last_raw: Option<Pair<T>>,
}

impl<T: Float> Lbfgs<T> {
    pub fn new(n: usize, m: usize) -> Self {
        Lbfgs {
            pairs: vec![],
            diagonal: vec![T::of(1.0); n],
            m: swap(m, Mistake::LMemoryCappedAtN, m.min(n)),
            last_raw: None,
        }
    }

    pub fn clear(&mut self) {
        self.pairs.clear();
        self.last_raw = None;
        if !is(Mistake::LRestartKeepsDiagonal) {
            self.diagonal.fill(T::of(1.0));
        }
    }

    pub fn add(&mut self, raw: &Pair<T>, kappa: f64) {
        let (before, after) = swap((kappa, 1.0), Mistake::KappaAfterConjugation, (1.0, kappa));
        let raw = Pair {
            s: raw.s.clone(),
            y: times(&raw.y, before),
        };
        let mut last = self.last_raw.as_ref().or(self.pairs.last());
        if is(Mistake::LEvictsBeforeConjugating) && self.m == 1 {
            last = None;
        }
        let mut pair = raw.conjugate_to(last, Version::L);
        if is(Mistake::KappaAfterConjugation) {
            pair.y = times(&pair.y, after);
        }
        let stored = pair.has_curvature(Version::L);
        if self.pairs.len() == self.m && (stored || is(Mistake::LSkipEvicts)) {
            self.pairs.remove(0);
        }
        if !stored {
            if is(Mistake::LSkipUpdatesDiagonal) && pair.curvature() < 0.0 {
                self.update_diagonal(&pair.rescaled());
            }
            return;
        }
        let pair = pair.rescaled();
        self.update_diagonal(&pair);
        self.pairs.push(pair);
        if is(Mistake::LConjugatesToRawPair) {
            self.last_raw = Some(raw.rescaled());
        }
    }

    pub fn times(&self, g: &[T]) -> Vec<T> {
        if chosen().compact_form {
            self.compact(g)
        } else {
            self.two_loops(g)
        }
    }

    fn two_loops(&self, g: &[T]) -> Vec<T> {
        let mut r = g.to_vec();
        let mut a = vec![0.0; self.pairs.len()];
        for (pair, a) in self.pairs.iter().zip(&mut a).rev() {
            *a = dot(&pair.s, &r);
            r = plus(&r, -*a, &pair.y);
        }
        r = entrywise(&self.diagonal, &r);
        for (pair, a) in self.pairs.iter().zip(a) {
            r = plus(&r, a - dot(&pair.y, &r), &pair.s);
        }
        r
    }

    fn compact(&self, g: &[T]) -> Vec<T> {
        let (pairs, k) = (&self.pairs, self.pairs.len());
        let u = matrix(k, k, |i, j| dot(&pairs[i].s, &pairs[j].y));
        let a = solve_upper(&u, &build(k, |i| dot(&pairs[i].s, g)));
        let rest = (0..k).fold(g.to_vec(), |rest, i| plus(&rest, -a[i], &pairs[i].y));
        let r = entrywise(&self.diagonal, &rest);
        let c = solve_upper_transposed(&u, &build(k, |i| a[i] - dot(&pairs[i].y, &r)));
        (0..k).fold(r, |total, i| plus(&total, c[i], &pairs[i].s))
    }

    fn update_diagonal(&mut self, pair: &Pair<T>) {
        let (mut down, mut up) = shares(&self.diagonal, pair);
        if is(Mistake::LSharesByBlock) && up.len() > 512 {
            let of_total = |block: &[f64]| over(block, block.iter().sum());
            (down, up) = (by_block(&down, 512, of_total), by_block(&up, 512, of_total));
        }
        let factor = |i: usize| (1.0 + 3.0 * up[i]) / (1.0 + 3.0 * down[i]);
        let mut d = build(up.len(), |i| self.diagonal[i].wide() * factor(i));
        d = normalised(&d, &pair.y);
        if is(Mistake::LDiagonalFloor) {
            d = build(d.len(), |i| d[i].wide().max(1e-12));
        }
        self.diagonal = d;
    }
}

pub fn kappa<T: Float>(pair: &Pair<T>, old_f: f64, new: &Point<T>, first_value: f64) -> f64 {
    let sy = pair.curvature();
    let kappa = 6.0 * (old_f - new.f + dot(&pair.s, &new.g)) / sy - 2.0;
    let mut size = old_f.abs();
    size = swap(size, Mistake::KappaGuardFloor, size.max(1.0));
    size = swap(size, Mistake::KappaGuardSigned, old_f.max(0.0));
    size = swap(
        size,
        Mistake::KappaGuardFirstValue,
        size.max(first_value.abs()),
    );
    let trusted = sy > 1e4 * swap(T::EPS, Mistake::Float32KappaGuard, f64::EPS) * size;
    if is(Mistake::KappaClamped) && trusted {
        return kappa.clamp(0.25, 4.0);
    }
    if trusted && 0.25 < kappa && kappa < 4.0 {
        kappa
    } else {
        1.0
    }
}
