//! The least-squares fit of the leaving column: MEM-5 and MEM-10.

use crate::choices::chosen;
use crate::dense::{matrix, rotate, solve, solve_upper, Matrix};
use crate::kernels::reached;
use crate::mistakes::{is, swap, Mistake};
use crate::vector::{build, dot, entrywise, plus, Float};

pub struct Fit<'a, T> {
    columns: &'a [Vec<T>],
    gram: &'a Matrix,
    /// This is the diagonal of MEM-5's N.
    scales: Vec<f64>,
    ridge: f64,
}

impl<'a, T: Float> Fit<'a, T> {
    pub fn new(columns: &'a [Vec<T>], gram: &'a Matrix) -> Self {
        let eps = swap(T::EPS, Mistake::RidgeOfFloat32, f32::EPS);
        let scale = |i: usize| {
            if gram[i][i] > 0.0 {
                1.0 / gram[i][i].sqrt()
            } else {
                1.0
            }
        };
        Fit {
            columns,
            gram,
            scales: build(gram.len(), scale),
            ridge: chosen().ridge_share * (10.0 * eps).max(1e-12),
        }
    }

    pub fn of(&self, d: &[T]) -> Vec<f64> {
        if chosen().fit_by_qr {
            let (r, rotated) = self.qr(d);
            return entrywise(&self.scales, &solve_upper(&r, &rotated));
        }
        self.by_normal_equations(&self.products(d))
    }

    /// Corrects t so that wᵀt is the target, with w the products of the columns with y.
    pub fn constrained(&self, t: Vec<f64>, y: &[T], target: f64) -> Vec<f64> {
        let partial = |column: &Vec<T>| dot(reached(column, Mistake::SecantSumsOneWarp, 8192), y);
        let w: Vec<f64> = self.columns.iter().map(partial).collect();
        let scaled = entrywise(&self.scales, &w);
        let u = if is(Mistake::SecantPlainProjection) {
            entrywise(&self.scales, &scaled)
        } else {
            self.of(y)
        };
        let wu = dot(&w, &u);
        if is(Mistake::SecantFloor) && wu <= 1e-12 || is(Mistake::SingularFitDropped) && wu == 0.0 {
            return t;
        }
        plus(&t, (target - dot(&w, &t)) / wu, &u)
    }

    fn products(&self, v: &[T]) -> Vec<f64> {
        self.columns.iter().map(|column| dot(column, v)).collect()
    }

    fn by_normal_equations(&self, right: &[f64]) -> Vec<f64> {
        let (n, k) = (&self.scales, right.len());
        let mut a = matrix(k, k, |i, j| n[i] * self.gram[i][j] * n[j]);
        for i in 0..k {
            a[i][i] += self.ridge * swap(1.0, Mistake::RidgeUnscaled, n[i] * n[i]);
        }
        let (z, least_pivot) = solve(a, entrywise(n, right));
        if is(Mistake::SingularFitDropped) && least_pivot < 1e-10 {
            return vec![0.0; k];
        }
        entrywise(n, &z)
    }

    /// Gives R and Qᵀd. The rows are rotated into the ridge one by one, so Q is never stored.
    fn qr(&self, d: &[T]) -> (Matrix, Vec<f64>) {
        let k = self.columns.len();
        let mut r = matrix(k, k, |i, j| f64::from(i == j) * self.ridge.sqrt());
        let mut rotated = vec![0.0; k];
        for (at, entry) in d.iter().enumerate() {
            let mut row: Vec<f64> = build(k, |j| self.columns[j][at].wide() * self.scales[j]);
            let mut rest = entry.wide();
            for i in 0..k {
                let length = r[i][i].hypot(row[i]);
                let (c, s) = (r[i][i] / length, -row[i] / length);
                for j in i..k {
                    (r[i][j], row[j]) = rotate(r[i][j], row[j], c, s);
                }
                (rotated[i], rest) = rotate(rotated[i], rest, c, s);
            }
        }
        (r, rotated)
    }
}
