//! The choices that the specification leaves free. Every combination of them is right.

use crate::random::Random;
use std::sync::OnceLock;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Difference {
    Forward,
    /// This step is twice the root of epsilon, times the larger of 1 and the length of x.
    ForwardWider,
    Central,
    CentralCubeRoot,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Interpolation {
    Bisection,
    Quadratic,
    Cubic,
    Secant,
}

/// These say when LS-4's limit takes the first value of the run into account.
#[derive(Clone, Copy, Debug)]
pub enum FirstValue {
    Never,
    WhenUnexplained,
    Always,
}

#[derive(Clone, Copy, Debug)]
pub enum Sums {
    Forward,
    Backward,
    FourLanes,
}

#[derive(Debug)]
pub struct Choices {
    pub fit_by_qr: bool,
    pub ridge_share: f64,
    pub average_l: bool,
    pub difference: Difference,
    pub three_products: bool,
    pub interpolation: Interpolation,
    pub bisect_when_creeping: bool,
    pub lengthening: f64,
    pub trials: usize,
    pub one_more_trial: bool,
    pub rounding_epsilons: f64,
    pub first_value: FirstValue,
    pub s_from_tau: bool,
    pub evaluate_again: bool,
    pub stop_without_room: bool,
    pub patience: usize,
    pub patience_divisor: usize,
    pub stalled_name: &'static str,
    pub failed_name: &'static str,
    pub probes_after_failure: usize,
    pub compact_form: bool,
    pub sums: Sums,
}

const PLAIN: Choices = Choices {
    fit_by_qr: false,
    ridge_share: 1.0,
    average_l: true,
    difference: Difference::Forward,
    three_products: false,
    interpolation: Interpolation::Quadratic,
    bisect_when_creeping: false,
    lengthening: 4.0,
    trials: 40,
    one_more_trial: false,
    rounding_epsilons: 100.0,
    first_value: FirstValue::WhenUnexplained,
    s_from_tau: false,
    evaluate_again: false,
    stop_without_room: false,
    patience: 50,
    patience_divisor: 4,
    stalled_name: "STALLED",
    failed_name: "SEARCH_FAILED",
    probes_after_failure: 0,
    compact_form: false,
    sums: Sums::Forward,
};

static MIXED: OnceLock<Choices> = OnceLock::new();

pub fn chosen() -> &'static Choices {
    MIXED.get().unwrap_or(&PLAIN)
}

pub fn mix(seed: u64) {
    use {Difference::*, FirstValue::*, Interpolation::*};
    let mut random = Random(seed);
    let choices = Choices {
        fit_by_qr: random.one_in(3),
        ridge_share: random.pick(&[1.0, 0.1, 0.01]),
        average_l: random.one_in(2),
        difference: random.pick(&[Forward, ForwardWider, Central, CentralCubeRoot]),
        three_products: random.one_in(2),
        interpolation: random.pick(&[Bisection, Quadratic, Cubic, Secant]),
        // Only the search that the specification prints is known to be enough without this.
        bisect_when_creeping: true,
        lengthening: (2 + random.below(9)) as f64,
        trials: 30 + random.below(31),
        one_more_trial: random.one_in(3),
        rounding_epsilons: random.pick(&[10.0, 16.0, 30.0, 64.0, 100.0]),
        first_value: random.pick(&[Never, WhenUnexplained, Always]),
        s_from_tau: random.one_in(2),
        evaluate_again: random.one_in(3),
        stop_without_room: random.one_in(2),
        patience: random.pick(&[40, 50, 60, 75]),
        patience_divisor: random.pick(&[3, 4, 8]),
        stalled_name: random.pick(&["STALLED", "NO_PROGRESS", "FAILED", "stuck"]),
        failed_name: random.pick(&["SEARCH_FAILED", "ABNORMAL", "FAILED", "no_step"]),
        probes_after_failure: random.pick(&[0, 0, 2, 8]),
        compact_form: random.one_in(2),
        sums: random.pick(&[Sums::Forward, Sums::Backward, Sums::FourLanes]),
    };
    eprintln!("mix {seed}: {:?}", MIXED.get_or_init(|| choices));
}
