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

/// These are the choices of DIR-5's δ. All but the first suit a forward or a central difference.
#[derive(Clone, Copy, Debug)]
pub enum Delta {
    /// δ is the one that goes with the kind of difference.
    OfTheDifference,
    /// δ = √ε·max(1, ‖x‖∞)/‖w‖∞.
    MaxNorms,
    /// δ is the power of 2 that is nearest to √ε·(1 + ‖x‖)/‖w‖, so that δw is exact.
    PowerOfTwo,
    /// δ = √ε·(1 + rms(x))/rms(w).
    RootMeanSquares,
    /// δ = √ε·max(1, ‖x‖)/‖w‖.
    AtLeastOne,
    /// δ = √(ε·(1 + ‖x‖²))/‖w‖.
    Hypotenuse,
    /// δ = −√ε·(1 + ‖x‖)/‖w‖.
    Backward,
    /// δ = c·(1 + ‖x‖)/‖w‖, where c is 10⁻⁸ in float64 and 3·10⁻⁴ in float32.
    DecimalConstant,
}

/// These say what the members of a batch wait for, as BATCH-1 allows.
#[derive(Clone, Copy, Debug)]
pub enum Pace {
    Independent,
    SameIteration,
    SameStage,
}

/// These say what is asked for a member that waits or has ended.
#[derive(Clone, Copy, Debug)]
pub enum IdlePoint {
    Iterate,
    /// This is the point that the run wants next, or wanted last if it has ended.
    LatestWish,
    Start,
    Origin,
    OfAnotherMember,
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
    pub delta: Delta,
    pub pace: Pace,
    pub idle_point: IdlePoint,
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
    delta: Delta::OfTheDifference,
    pace: Pace::Independent,
    idle_point: IdlePoint::Iterate,
};

static MIXED: OnceLock<Choices> = OnceLock::new();

pub fn chosen() -> &'static Choices {
    MIXED.get().unwrap_or(&PLAIN)
}

pub fn mix(seed: u64) {
    use {Delta::*, Difference::*, FirstValue::*, IdlePoint::*, Interpolation::*, Pace::*};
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
        // New choices are drawn last, so that a seed keeps its older ones.
        pace: random.pick(&[Independent, SameIteration, SameStage]),
        idle_point: random.pick(&[Iterate, LatestWish, Start, Origin, OfAnotherMember]),
        delta: random.pick(&[
            OfTheDifference,
            MaxNorms,
            PowerOfTwo,
            RootMeanSquares,
            AtLeastOne,
            Hypotenuse,
            Backward,
            DecimalConstant,
        ]),
    };
    eprintln!("mix {seed}: {:?}", MIXED.get_or_init(|| choices));
}
