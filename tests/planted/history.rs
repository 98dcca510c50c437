//! What a run remembers for the sake of its mistakes. The right loop has no need of its history.

use crate::bounds::Bounds;
use crate::objective::Point;
use crate::pair::Pair;
use crate::vector::{zeroed, Float};

#[derive(Default)]
pub struct History<T> {
    pub restarts: usize,
    pub last_restart: Option<usize>,
    pub last_pair: Option<Pair<T>>,
    pub uncounted: usize,
    pub small_decreases: usize,
    pub steps_without_lower_norm: usize,
    pub foreign_restarts: f64,
    /// This is f at the start of the latest step that fitted in the log.
    pub last_logged_value: f64,
    pub taus: Vec<f64>,
    pub held_for: Vec<usize>,
}

impl<T: Float> History<T> {
    /// Counts how long each variable has been held, and stops those that reach the limit for good.
    pub fn shrunk(&mut self, p: &[T], bounds: &Bounds<T>, here: &Point<T>) -> Vec<T> {
        const LIMIT: usize = 300;
        self.held_for.resize(p.len(), 0);
        for (i, steps) in self.held_for.iter_mut().enumerate() {
            let held = *steps >= LIMIT || bounds.holds(here, i);
            *steps = if held { *steps + 1 } else { 0 };
        }
        zeroed(p, |i| self.held_for[i] >= LIMIT)
    }
}
