//! What version C keeps beside S and L: DIR-6.

use crate::crosstalk::borrowed;
use crate::kernels::written;
use crate::mistakes::{is, swap, Mistake};
use crate::options::Version;
use crate::pair::Pair;
use crate::subspace::Subspace;
use crate::vector::{build, dot, entrywise, over, plus, sum, Float};

pub struct Complement<T> {
    diagonal: Vec<T>,
    /// These are the two newest pairs, the newest first.
    newest: Vec<Pair<T>>,
}

impl<T: Float> Complement<T> {
    pub fn new(n: usize) -> Self {
        Complement {
            diagonal: vec![T::of(1.0); n],
            newest: vec![],
        }
    }

    pub fn clear(&mut self) {
        self.newest.clear();
        if !is(Mistake::CRestartKeepsDiagonal) {
            self.diagonal.fill(T::of(1.0));
        }
    }

    pub fn add(&mut self, subspace: &mut Subspace<T>, raw: &Pair<T>) {
        let Some(stored) = subspace.add(&raw.conjugate_to(self.newest.first(), Version::C)) else {
            if is(Mistake::CSkipDecays) {
                subspace.halve();
            }
            if is(Mistake::CSkipForgetsSecond) && self.newest.len() == 2 {
                self.newest[1].y = self.newest[0].y.clone();
            }
            return;
        };
        if is(Mistake::CDiagonalFromRawPair) {
            self.update_diagonal(&raw.rescaled());
        } else {
            self.update_diagonal(&stored);
        }
        self.newest.insert(0, stored);
        let kept = subspace.columns.len().min(2);
        self.newest
            .truncate(swap(kept, Mistake::CSecondFactorWithOneColumn, 2));
    }

    pub fn escape(&self, g: &[T]) -> Vec<T> {
        let mut factors: Vec<&Pair<T>> = self.newest.iter().collect();
        if is(Mistake::CFactorsSwapped) {
            factors.reverse();
        }
        let mut v = g.to_vec();
        for pair in &factors {
            v = plus(&v, -dot(&pair.s, &v), &pair.y);
        }
        let own = self.diagonal.clone();
        let diagonal = borrowed(own, Mistake::CDiagonalOfLocalIndex, |member| member % 64);
        v = entrywise(&diagonal, &v);
        for pair in factors.iter().rev() {
            v = plus(&v, -dot(&pair.y, &v), &pair.s);
        }
        v
    }

    fn update_diagonal(&mut self, pair: &Pair<T>) {
        let (grow, shrink) = shares(&self.diagonal, pair);
        let base = swap(1.001, Mistake::CConstantRounded, 1.0);
        let mut d = build(grow.len(), |i| {
            self.diagonal[i].wide() / (base + grow[i] - shrink[i])
        });
        if is(Mistake::CFirstPairOnlyScales) && self.newest.is_empty() {
            d = self.diagonal.clone();
        }
        d = normalised(&d, &pair.y);
        if is(Mistake::CDiagonalClamped) {
            d = build(d.len(), |i| d[i].wide().clamp(1e-10, 1e10));
        }
        self.diagonal = written(d, &self.diagonal, Mistake::CDiagonalIndexSigned, 32_768);
    }
}

/// Gives y² ∘ D and s² / D, each divided by its sum. Version L's diagonal uses them too.
pub fn shares<T: Float>(d: &[T], pair: &Pair<T>) -> (Vec<f64>, Vec<f64>) {
    let of_total = |terms: Vec<f64>| over(&terms, sum(terms.len(), |i| terms[i]));
    (
        of_total(build(d.len(), |i| pair.y[i].wide().powi(2) * d[i].wide())),
        of_total(build(d.len(), |i| pair.s[i].wide().powi(2) / d[i].wide())),
    )
}

pub fn normalised<T: Float>(d: &[T], y: &[T]) -> Vec<T> {
    over(d, sum(d.len(), |i| y[i].wide().powi(2) * d[i].wide()))
}
