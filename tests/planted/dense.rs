//! The m×m work, in float64.

use crate::vector::dot;

pub type Matrix = Vec<Vec<f64>>;

pub fn matrix(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Matrix {
    (0..rows)
        .map(|i| (0..columns).map(|j| entry(i, j)).collect())
        .collect()
}

pub fn identity(size: usize) -> Matrix {
    matrix(size, size, |i, j| f64::from(i == j))
}

/// Gives T L Tᵀ.
pub fn congruence(t: &Matrix, l: &Matrix) -> Matrix {
    let right = matrix(t.len(), l.len(), |j, i| dot(&l[i], &t[j]));
    matrix(t.len(), t.len(), |i, j| dot(&t[i], &right[j]))
}

/// Solves U z = b, and reads only the upper triangle.
pub fn solve_upper(u: &Matrix, b: &[f64]) -> Vec<f64> {
    let mut z = b.to_vec();
    for i in (0..z.len()).rev() {
        z[i] = (z[i] - dot(&z[i + 1..], &u[i][i + 1..])) / u[i][i];
    }
    z
}

/// Solves Uᵀ z = b, and reads only the upper triangle.
pub fn solve_upper_transposed(u: &Matrix, b: &[f64]) -> Vec<f64> {
    let mut z = b.to_vec();
    for i in 0..z.len() {
        z[i] = (z[i] - (0..i).map(|j| u[j][i] * z[j]).sum::<f64>()) / u[i][i];
    }
    z
}

/// Gives the solution by Gaussian elimination, and the size of the least pivot.
pub fn solve(mut a: Matrix, mut b: Vec<f64>) -> (Vec<f64>, f64) {
    let size = b.len();
    let mut least = f64::INFINITY;
    for k in 0..size {
        let pivot = k + first_largest(size - k, |i| a[k + i][k].abs());
        a.swap(k, pivot);
        b.swap(k, pivot);
        least = least.min(a[k][k].abs());
        for i in k + 1..size {
            let factor = a[i][k] / a[k][k];
            for j in k..size {
                a[i][j] -= factor * a[k][j];
            }
            b[i] -= factor * b[k];
        }
    }
    (solve_upper(&a, &b), least)
}

pub fn first_largest(count: usize, size: impl Fn(usize) -> f64) -> usize {
    (0..count).fold(0, |best, i| if size(i) > size(best) { i } else { best })
}

pub fn rotate(a: f64, b: f64, cosine: f64, sine: f64) -> (f64, f64) {
    (cosine * a - sine * b, sine * a + cosine * b)
}

/// Gives the least eigenvalue of a symmetric matrix and its eigenvector, by Jacobi's rotations.
pub fn least_eigenpair(mut a: Matrix) -> (f64, Vec<f64>) {
    let size = a.len();
    let mut vectors = identity(size);
    for _ in 0..60 {
        let mut settled = true;
        for p in 0..size {
            for q in p + 1..size {
                if a[p][q].abs() <= f64::EPSILON * (a[p][p] * a[q][q]).abs().sqrt() {
                    continue;
                }
                settled = false;
                let theta = (a[q][q] - a[p][p]) / (2.0 * a[p][q]);
                let tangent = theta.signum() / (theta.abs() + theta.hypot(1.0));
                let c = 1.0 / tangent.hypot(1.0);
                let s = tangent * c;
                for row in a.iter_mut().chain(&mut vectors) {
                    (row[p], row[q]) = rotate(row[p], row[q], c, s);
                }
                for k in 0..size {
                    (a[p][k], a[q][k]) = rotate(a[p][k], a[q][k], c, s);
                }
                (a[p][q], a[q][p]) = (0.0, 0.0);
            }
        }
        if settled {
            break;
        }
    }
    let least = first_largest(size, |i| -a[i][i]);
    (
        a[least][least],
        vectors.iter().map(|row| row[least]).collect(),
    )
}
