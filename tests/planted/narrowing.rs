//! What mistakes do to the options as they are stored. The right port keeps them as they are.

use crate::mistakes::{is, Mistake};
use crate::options::Options;

const WORKSPACE: usize = 1 << 17;

pub fn as_stored<T>(mut options: Options<T>, n: usize) -> Options<T> {
    if is(Mistake::WorkspaceLowersM) {
        options.m = options.m.min(WORKSPACE / n.max(1)).max(1);
    }
    if is(Mistake::MaxIterWraps) {
        options.max_iter = (options.max_iter as i32).max(0) as usize;
    }
    if is(Mistake::MaxIterPlusOneOverflows) && options.max_iter >= i32::MAX as usize {
        options.max_iter = 0;
    }
    if is(Mistake::GtolInFloat32) {
        options.gtol = f64::from(options.gtol as f32);
    }
    if is(Mistake::HiddenMaxEval) {
        options.max_eval = options.max_eval.or(Some(15_000));
    }
    options
}
