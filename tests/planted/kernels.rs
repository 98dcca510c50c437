//! The ways in which a kernel can go wrong on a long vector. Only mistakes of size use them.

use crate::mistakes::{is, Mistake};
use crate::vector::{dot, Float};

/// Gives the entries that a kernel reaches, which are only the first few if the mistake is on.
pub fn reached<V>(a: &[V], mistake: Mistake, count: usize) -> &[V] {
    if is(mistake) {
        &a[..count.min(a.len())]
    } else {
        a
    }
}

/// Gives the entries of `new` that a kernel reaches, and those of `old` after them.
pub fn written<V: Copy>(mut new: Vec<V>, old: &[V], mistake: Mistake, count: usize) -> Vec<V> {
    if is(mistake) && new.len() > count {
        new[count..].copy_from_slice(&old[count..]);
    }
    new
}

pub fn by_block<V>(a: &[V], block: usize, kernel: impl Fn(&[V]) -> Vec<V>) -> Vec<V> {
    a.chunks(block).flat_map(kernel).collect()
}

pub fn partial_dots<T: Float>(a: &[T], b: &[T], block: usize) -> Vec<f64> {
    let blocks = a.chunks(block).zip(b.chunks(block));
    blocks.map(|(a, b)| dot(a, b)).collect()
}

/// This loses a term whenever it halves an odd count.
pub fn sum_by_halving(mut terms: Vec<f64>) -> f64 {
    while terms.len() > 1 {
        let half = terms.len() / 2;
        terms = (0..half).map(|i| terms[i] + terms[i + half]).collect();
    }
    terms.iter().sum()
}
