//! Vectors of either float type. Scalars and sums are in float64.

use crate::choices::{chosen, Sums};
use std::ops::{Add, Mul, Sub};

pub trait Float:
    'static + Copy + Default + PartialOrd + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self>
{
    const EPS: f64;
    const ZERO: Self;
    fn of(value: f64) -> Self;
    fn wide(self) -> f64;
}

impl Float for f64 {
    const EPS: f64 = f64::EPSILON;
    const ZERO: Self = 0.0;
    fn of(value: f64) -> Self {
        value
    }
    fn wide(self) -> f64 {
        self
    }
}

impl Float for f32 {
    const EPS: f64 = f32::EPSILON as f64;
    const ZERO: Self = 0.0;
    fn of(value: f64) -> Self {
        value as f32
    }
    fn wide(self) -> f64 {
        self as f64
    }
}

pub fn sum(count: usize, term: impl Fn(usize) -> f64) -> f64 {
    match chosen().sums {
        Sums::Forward => (0..count).map(term).sum(),
        Sums::Backward => (0..count).rev().map(term).sum(),
        Sums::FourLanes => (0..4)
            .map(|lane| (lane..count).step_by(4).map(&term).sum::<f64>())
            .sum(),
    }
}

pub fn build<T: Float>(count: usize, entry: impl Fn(usize) -> f64) -> Vec<T> {
    (0..count).map(|i| T::of(entry(i))).collect()
}

pub fn dot<T: Float>(a: &[T], b: &[T]) -> f64 {
    sum(a.len(), |i| a[i].wide() * b[i].wide())
}

pub fn largest<T: Float>(a: &[T]) -> f64 {
    a.iter().map(|v| v.wide().abs()).fold(0.0, f64::max)
}

/// The plain sum is exact where it can be, so the scaled one is kept for when it leaves the range.
pub fn norm<T: Float>(a: &[T]) -> f64 {
    let square = dot(a, a);
    if square.is_nan() || (1e-280..1e280).contains(&square) {
        return square.sqrt();
    }
    let scale = largest(a);
    if scale == 0.0 || scale.is_infinite() {
        return scale;
    }
    scale * sum(a.len(), |i| (a[i].wide() / scale).powi(2)).sqrt()
}

pub fn finite<T: Float>(a: &[T]) -> bool {
    a.iter().all(|v| v.wide().is_finite())
}

pub fn times<T: Float>(a: &[T], factor: f64) -> Vec<T> {
    build(a.len(), |i| a[i].wide() * factor)
}

pub fn over<T: Float>(a: &[T], divisor: f64) -> Vec<T> {
    build(a.len(), |i| a[i].wide() / divisor)
}

pub fn minus<T: Float>(a: &[T], b: &[T]) -> Vec<T> {
    a.iter().zip(b).map(|(&a, &b)| a - b).collect()
}

/// Gives a + factor·b.
pub fn plus<T: Float>(a: &[T], factor: f64, b: &[T]) -> Vec<T> {
    a.iter()
        .zip(b)
        .map(|(&a, &b)| a + T::of(factor * b.wide()))
        .collect()
}

pub fn entrywise<T: Float>(a: &[T], b: &[T]) -> Vec<T> {
    a.iter().zip(b).map(|(&a, &b)| a * b).collect()
}

pub fn zeroed<T: Float>(a: &[T], at: impl Fn(usize) -> bool) -> Vec<T> {
    (0..a.len())
        .map(|i| if at(i) { T::ZERO } else { a[i] })
        .collect()
}
