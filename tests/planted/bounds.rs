//! The box: BOX-1 to BOX-3.

use crate::crosstalk::{borrowed, previous};
use crate::mistakes::{is, swap, Mistake};
use crate::objective::Point;
use crate::vector::{minus, zeroed, Float};

pub struct Bounds<T> {
    pub lower: Vec<T>,
    pub upper: Vec<T>,
}

/// A NaN passes through, so that it is still seen afterwards.
fn between<T: Float>(value: T, least: T, most: T) -> T {
    if value < least {
        least
    } else if value > most {
        most
    } else {
        value
    }
}

impl<T: Float> Bounds<T> {
    pub fn clip(&self, x: &[T]) -> Vec<T> {
        (0..x.len())
            .map(|i| between(x[i], self.lower[i], self.upper[i]))
            .collect()
    }

    /// Gives clip(x + step), and says which entries were clipped.
    pub fn advance(&self, x: &[T], step: &[T]) -> (Vec<T>, Vec<bool>) {
        let entry = |i: usize| {
            let (free, lower, upper) = (x[i] + step[i], self.lower[i], self.upper[i]);
            let mut inside = between(free, lower, upper);
            if is(Mistake::BoxClipsTheStep) {
                inside = x[i] + between(step[i], lower - x[i], upper - x[i]);
            }
            (inside, free < lower || free > upper)
        };
        (0..x.len()).map(entry).unzip()
    }

    pub fn projected_gradient(&self, point: &Point<T>) -> Vec<T> {
        let Point { x, g, .. } = point;
        if is(Mistake::BoxNaiveProjection) {
            return minus(x, &self.clip(&minus(x, g)));
        }
        if is(Mistake::BoxStopsOnFreeGradient) {
            return self.free_gradient(point);
        }
        (0..x.len())
            .map(|i| between(g[i], x[i] - self.upper[i], x[i] - self.lower[i]))
            .collect()
    }

    pub fn holds(&self, point: &Point<T>, i: usize) -> bool {
        let (at_lower, at_upper) = self.touches(point, i);
        let g = point.g[i].wide();
        if is(Mistake::BoxHeldStrictly) && g == 0.0 {
            return false;
        }
        at_lower && g >= 0.0 || at_upper && g <= 0.0
    }

    fn held(&self, point: &Point<T>) -> Vec<bool> {
        let n = point.x.len();
        let mut held: Vec<bool> = (0..n).map(|i| self.holds(point, i)).collect();
        if is(Mistake::HeldMaskIsOneWord) {
            let word = (0..n).fold(0, |word, i| word | u64::from(held[i]) << (i % 64));
            held = (0..n).map(|i| word >> (i % 64) & 1 == 1).collect();
        }
        if is(Mistake::HeldMaskNotCleared) {
            let flags = held.iter().map(|&flag| f64::from(flag)).collect();
            let stale = borrowed(flags, Mistake::HeldMaskNotCleared, previous);
            held = (0..n).map(|i| held[i] || stale[i] > 0.0).collect();
        }
        held
    }

    pub fn free_gradient(&self, point: &Point<T>) -> Vec<T> {
        let held = self.held(point);
        zeroed(&point.g, |i| held[i])
    }

    pub fn feasible_direction(&self, point: &Point<T>, p: &[T]) -> Vec<T> {
        let held = self.held(point);
        zeroed(p, |i| {
            let (at_lower, at_upper) = self.touches(point, i);
            let outward = at_lower && p[i] < T::ZERO || at_upper && p[i] > T::ZERO;
            held[i] && !is(Mistake::BoxHeldMayMove) || outward && !is(Mistake::BoxOutwardKept)
        })
    }

    fn touches(&self, point: &Point<T>, i: usize) -> (bool, bool) {
        let (x, margin) = (point.x[i], T::of(swap(0.0, Mistake::BoxHeldNearby, 1e-10)));
        (x <= self.lower[i] + margin, x >= self.upper[i] - margin)
    }
}
