//! The model S L Sᵀ of versions A, B and C: MEM-2 to MEM-4, MEM-7 and MEM-9.

use crate::choices::chosen;
use crate::crosstalk::borrowed_number;
use crate::dense::{congruence, first_largest, identity, least_eigenpair, matrix, Matrix};
use crate::fit::Fit;
use crate::mistakes::{is, swap, Mistake};
use crate::options::{Options, Version};
use crate::pair::Pair;
use crate::vector::{dot, plus, Float};

pub struct Subspace<T> {
    pub columns: Vec<Vec<T>>,
    pub l: Matrix,
    gram: Matrix,
    version: Version,
    m: usize,
    reorder: bool,
    secant_fit: bool,
    /// Only mistakes read these three.
    halvings: usize,
    departures: usize,
    stale_head: usize,
}

impl<T: Float> Subspace<T> {
    pub fn new(options: &Options<T>) -> Self {
        let ignored = is(Mistake::SecantIgnoredInC) && options.version == Version::C;
        Subspace {
            columns: vec![],
            l: vec![],
            gram: vec![],
            version: options.version,
            m: swap(options.m, Mistake::MemoryCapped, options.m.min(20)),
            reorder: options.reorder,
            secant_fit: options.secant_fit && !ignored,
            halvings: 0,
            departures: 0,
            stale_head: 0,
        }
    }

    pub fn clear(&mut self) {
        self.columns.clear();
        self.l.clear();
        self.gram.clear();
        self.halvings = 0;
        if is(Mistake::RestartKeepsRingHead) {
            self.stale_head = self.departures % self.m;
        }
    }

    pub fn times(&self, g: &[T]) -> Vec<T> {
        let products: Vec<f64> = self.columns.iter().map(|s| dot(s, g)).collect();
        let terms = self.columns.iter().zip(&self.l);
        terms.fold(vec![T::ZERO; g.len()], |total, (s, row)| {
            plus(&total, dot(row, &products), s)
        })
    }

    /// Gives the pair as it was stored, or nothing if it was skipped.
    pub fn add(&mut self, pair: &Pair<T>) -> Option<Pair<T>> {
        let full = self.columns.len() == self.m;
        let forced = is(Mistake::NegativePairKeptWhenFull) && full && pair.curvature() < 0.0;
        if !pair.has_curvature(self.version) && !forced {
            if is(Mistake::SkipEmptiesMemory) && self.version != Version::C {
                self.clear();
            }
            return None;
        }
        let pair = pair.rescaled();
        let mut b: Vec<f64> = self.columns.iter().map(|s| dot(s, &pair.y)).collect();
        if is(Mistake::AccumulatorNotZeroed) && pair.y.len() > 16_384 {
            (1..b.len()).for_each(|i| b[i] += b[i - 1]);
        }
        let mut t = identity(b.len());
        t.push(b.iter().map(|b| -b).collect());
        self.append(&pair.s);
        if full {
            self.truncate(&mut t, &b, &pair.y);
        }
        self.l = congruence(&t, &self.l);
        if self.version == Version::C && (full || !is(Mistake::CDecaysOnlyWhenFull)) {
            self.halve();
        }
        let k = self.l.len();
        self.l[k - 1][k - 1] += 1.0;
        if chosen().average_l {
            self.l = matrix(k, k, |i, j| 0.5 * (self.l[i][j] + self.l[j][i]));
        }
        Some(pair)
    }

    pub fn halve(&mut self) {
        self.halvings += 1;
        let overflowed = is(Mistake::CLazyDecayOverflows) && self.halvings >= 1024;
        let factor = if overflowed { f64::INFINITY } else { 0.5 };
        self.l
            .iter_mut()
            .flatten()
            .for_each(|entry| *entry *= factor);
    }

    fn append(&mut self, s: &[T]) {
        self.columns.push(s.to_vec());
        let products: Vec<f64> = self.columns.iter().map(|column| dot(column, s)).collect();
        for (row, &product) in self.gram.iter_mut().zip(&products) {
            row.push(product);
        }
        self.gram.push(products);
    }

    /// Takes one column out of S, and turns the T of MEM-3 into that of MEM-4.
    fn truncate(&mut self, t: &mut Matrix, b: &[f64], y: &[T]) {
        let mut oldest = std::mem::take(&mut self.stale_head);
        if is(Mistake::RingCounterIsAByte) && self.departures > 0 && self.departures % 256 == 0 {
            oldest = (self.m - 256 % self.m) % self.m;
        }
        let j = if self.reorder {
            let own = self.best_spanned() as f64;
            borrowed_number(own, Mistake::ReorderFollowsFirstLane, |i| i - i % 32) as usize
        } else {
            oldest
        };
        self.departures += 1;
        let d = self.columns.remove(j);
        self.gram.remove(j);
        for row in &mut self.gram {
            row.remove(j);
        }
        t.remove(j);

        let fit = Fit::new(&self.columns, &self.gram);
        let mut weights = fit.of(&d);
        if is(Mistake::SingleColumnNotFitted) && self.m == 1 {
            weights[0] = 0.0;
        }
        if self.secant_fit {
            weights = fit.constrained(weights, y, b[swap(j, Mistake::SecantTargetsOldest, 0)]);
        }
        for (row, weight) in t.iter_mut().zip(weights) {
            row[swap(j, Mistake::ReorderFitInFirstColumn, 0)] += weight;
        }
    }

    fn best_spanned(&self) -> usize {
        let size = swap(self.m + 1, Mistake::ReorderOmitsNewColumn, self.m);
        let length = |i: usize| swap(self.gram[i][i].sqrt(), Mistake::ReorderUnscaled, 1.0);
        let cosines = matrix(size, size, |i, j| self.gram[i][j] / (length(i) * length(j)));
        let (least, c) = least_eigenpair(cosines);
        let j = first_largest(self.m, |i| c[i].abs());
        if is(Mistake::ReorderNewColumnWins) && c[self.m].abs() > c[j].abs() {
            return 0;
        }
        if is(Mistake::ReorderOnlyWhenDependent) && least >= 0.01 {
            return 0;
        }
        j
    }
}
