//! The line search: LS-1 to LS-4 and BOX-4.

use crate::bounds::Bounds;
use crate::choices::{chosen, FirstValue, Interpolation};
use crate::kernels::partial_dots;
use crate::mistakes::{is, swap, Mistake};
use crate::objective::{Limited, Objective, Point};
use crate::vector::{dot, finite, minus, norm, plus, times, zeroed, Float};

const C1: f64 = 1e-4;
const C2: f64 = 0.9;

#[derive(Clone, Copy)]
pub struct Sample {
    pub tau: f64,
    change: f64,
    slope: f64,
}

pub struct Trial<T> {
    pub sample: Sample,
    pub point: Point<T>,
    pub clipped: bool,
    decreased: bool,
    acceptable: bool,
}

pub struct Line<'a, T> {
    pub from: &'a Point<T>,
    pub p: &'a [T],
    pub bounds: Option<&'a Bounds<T>>,
    pub first_value: f64,
    pub first_trial: f64,
}

impl<T: Float> Line<'_, T> {
    pub fn descends(&self) -> bool {
        let slope = self.first_slope();
        if is(Mistake::DescentByAngle) && -slope <= 1e-6 * norm(&self.from.g) * norm(self.p) {
            return false;
        }
        slope.is_finite() && slope < 0.0
    }

    pub async fn search(&self, objective: &mut Objective<T>) -> Limited<Option<Trial<T>>> {
        if !self.descends() {
            return Ok(None);
        }
        let mut bracket = Bracket::new(self.first_slope());
        let mut fallback = None;
        let mut tau = self.first_trial;
        if is(Mistake::FirstTrialCapped) {
            tau = (1e3 * norm(&self.from.x).max(1.0) / norm(self.p)).min(1.0);
        }
        let mut trials = chosen().trials;
        if is(Mistake::CallsLeftWrap) && objective.calls_left() > Some(i32::MAX as usize) {
            let left = objective.calls_left().unwrap_or(0) as i32;
            trials = trials.min(left.max(0) as usize);
        }
        for count in 0..trials {
            if is(Mistake::MaxEvalAsFailure) && count > 0 && objective.need_room(1).is_err() {
                break;
            }
            let trial = self.trial(objective, tau).await?;
            if trial.acceptable {
                if count > 0 && chosen().one_more_trial {
                    return self.polished(objective, trial).await.map(Some);
                }
                return Ok(Some(trial));
            }
            let Point { f, g, .. } = &trial.point;
            if is(Mistake::BadGradientEndsSearch) && f.is_finite() && !finite(g) {
                break;
            }
            let too_short = trial.decreased && trial.sample.slope < 0.0;
            tau = bracket.next(trial.sample, too_short);
            if is(Mistake::SettlesForDecrease) && too_short {
                fallback = Some(trial);
            }
            if is(Mistake::LongestStepCapped) && tau > 100.0 {
                if bracket.lo.tau >= 100.0 {
                    break;
                }
                tau = 100.0;
            }
            if is(Mistake::ShortestStepCapped) && tau < 1e-4 {
                break;
            }
        }
        Ok(fallback)
    }

    fn first_slope(&self) -> f64 {
        self.slope(&self.from.g)
    }

    fn slope(&self, g: &[T]) -> f64 {
        if is(Mistake::SlopePartialsInFloat32) && g.len() > 1024 {
            let partials = partial_dots(g, self.p, 1024).into_iter();
            return partials.map(|partial| f64::from(partial as f32)).sum();
        }
        dot(g, self.p)
    }

    /// Tries once more where the slopes put the minimum, and keeps the better of the two.
    async fn polished(&self, objective: &mut Objective<T>, found: Trial<T>) -> Limited<Trial<T>> {
        let factor = self.first_slope() / (self.first_slope() - found.sample.slope);
        let tau = found.sample.tau * factor.clamp(0.5, 2.0);
        let other = self.trial(objective, tau).await?;
        let better = other.acceptable && other.sample.change < found.sample.change;
        Ok(if better { other } else { found })
    }

    async fn trial(&self, objective: &mut Objective<T>, tau: f64) -> Limited<Trial<T>> {
        let mut step = times(self.p, tau);
        if is(Mistake::TrialIndexWraps) {
            step = (0..step.len()).map(|i| step[i as u16 as usize]).collect();
        }
        let (x, clipped_at) = match self.bounds {
            Some(bounds) => bounds.advance(&self.from.x, &step),
            None => (plus(&self.from.x, 1.0, &step), vec![false; self.p.len()]),
        };
        let clipped = clipped_at.contains(&true);
        // A point that has overflowed is too far whatever the function would say of it.
        let point = if finite(&x) {
            objective.at(x).await?
        } else {
            Point {
                x,
                f: f64::NAN,
                g: self.from.g.clone(),
            }
        };
        let moving = zeroed(&point.g, |i| clipped_at[i]);
        let slope = self.slope(swap(&moving, Mistake::BoxSlopeOverAll, &point.g));
        let usable = (point.f.is_finite() || is(Mistake::MinusInfinityAccepted) && point.f < 0.0)
            && finite(swap(&point.g, Mistake::BoxMissesBadGradient, &moving))
            && slope.is_finite();
        let mut sample = Sample {
            tau,
            change: point.f - self.from.f,
            slope,
        };
        if !usable {
            sample.change = f64::INFINITY;
        } else if self.lost_in_rounding(sample)
            && !(is(Mistake::BoxNoRoundingWhenClipped) && clipped)
        {
            sample.change = tau * (self.first_slope() + slope) / 2.0;
        }
        let decreased = self.has_decreased(sample, &point.x, clipped);
        let acceptable = decreased && self.has_flattened(sample, clipped);
        Ok(Trial {
            sample,
            point,
            clipped,
            decreased,
            acceptable,
        })
    }

    fn lost_in_rounding(&self, Sample { tau, change, slope }: Sample) -> bool {
        let size_of = |f: f64| swap(f.abs(), Mistake::RoundingSigned, f);
        let with_first = match chosen().first_value {
            FirstValue::Never => false,
            FirstValue::WhenUnexplained => {
                change.abs() > 2.0 * tau * self.first_slope().abs().max(slope.abs())
            }
            FirstValue::Always => true,
        };
        let mut size = size_of(self.from.f);
        if with_first {
            size = size.max(size_of(self.first_value));
        }
        size = swap(size, Mistake::RoundingFloor, size.max(1.0));
        let mut epsilons = chosen().rounding_epsilons;
        epsilons = swap(epsilons, Mistake::RoundingTooWide, 1e4);
        epsilons = swap(epsilons, Mistake::RoundingTooNarrow, 4.0);
        epsilons = swap(
            epsilons,
            Mistake::RoundingGrowsWithN,
            epsilons.max(self.p.len() as f64),
        );
        if is(Mistake::RoundingOnlyUpward) && change < 0.0 {
            return false;
        }
        change.abs() <= epsilons * swap(T::EPS, Mistake::Float32RoundingLimit, f64::EPS) * size
    }

    fn has_decreased(&self, sample: Sample, x: &[T], clipped: bool) -> bool {
        let mut promised = sample.tau * self.first_slope();
        if clipped && !is(Mistake::BoxDecreaseUnclipped) {
            promised = promised.max(dot(&self.from.g, &minus(x, &self.from.x)));
        }
        sample.change <= swap(C1, Mistake::DecreaseTooStrict, 1e-3) * promised
            && (sample.change < 0.0 || !clipped)
    }

    fn has_flattened(&self, sample: Sample, clipped: bool) -> bool {
        if is(Mistake::BoxNoCurvatureWhenClipped) && clipped {
            return true;
        }
        let weak = clipped && !is(Mistake::BoxStrongWhenClipped)
            || is(Mistake::BoxWeakWhenUnclipped) && self.bounds.is_some()
            || is(Mistake::WeakWhenLengthening) && sample.tau > 1.0;
        let limit = C2 * self.first_slope().abs();
        sample.slope >= -limit && (weak || sample.slope <= limit)
    }
}

/// This chooses the later trials, which are free.
struct Bracket {
    lo: Sample,
    hi: Option<Sample>,
    /// These are the widths at the last two trials, the older first.
    widths: [f64; 2],
}

impl Bracket {
    fn new(slope: f64) -> Self {
        Bracket {
            lo: Sample {
                tau: 0.0,
                change: 0.0,
                slope,
            },
            hi: None,
            widths: [f64::INFINITY; 2],
        }
    }

    fn next(&mut self, sample: Sample, too_short: bool) -> f64 {
        if too_short {
            self.lo = sample;
        } else {
            self.hi = Some(sample);
        }
        let (lo, Some(hi)) = (self.lo, self.hi) else {
            return chosen().lengthening * sample.tau;
        };
        let width = hi.tau - lo.tau;
        let creeping = chosen().bisect_when_creeping && width > 0.5 * self.widths[0];
        self.widths = [self.widths[1], width];
        let mean_slope = (hi.change - lo.change) / width;
        let share = match chosen().interpolation {
            // An interpolation can creep along one end, which would use up the trials.
            _ if creeping => 0.5,
            Interpolation::Quadratic => lo.slope / (2.0 * (lo.slope - mean_slope)),
            Interpolation::Bisection => 0.5,
            _ if hi.change.is_infinite() => 0.25,
            Interpolation::Secant if hi.slope <= 0.0 => 0.5,
            Interpolation::Secant => lo.slope / (lo.slope - hi.slope),
            Interpolation::Cubic => {
                let d1 = lo.slope + hi.slope - 3.0 * mean_slope;
                let d2 = (d1 * d1 - lo.slope * hi.slope).sqrt();
                1.0 - (hi.slope + d2 - d1) / (hi.slope - lo.slope + 2.0 * d2)
            }
        };
        lo.tau
            + width
                * if share.is_nan() {
                    0.5
                } else {
                    share.clamp(0.1, 0.9)
                }
    }
}
