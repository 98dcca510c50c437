//! A product with the Hessian, as a difference of gradients: DIR-5.

use crate::choices::{chosen, Delta, Difference};
use crate::crosstalk::pooled;
use crate::mistakes::{is, swap, Mistake};
use crate::objective::{Limited, Objective, Point};
use crate::vector::{largest, minus, norm, over, plus, times, Float};

pub async fn product<T: Float>(
    objective: &mut Objective<T>,
    here: &Point<T>,
    w: &[T],
) -> Limited<Vec<T>> {
    let length = norm(w);
    if !length.is_finite() {
        return Ok(vec![T::of(f64::NAN); w.len()]);
    }
    if length <= swap(0.0, Mistake::ProductOfShortVector, T::EPS) {
        return Ok(vec![T::ZERO; w.len()]);
    }
    let (mut distance, length) = delta(&here.x, w, length);
    if is(Mistake::ProductScalesOnlyLong) {
        distance *= length.min(1.0);
    }
    let unit = over(w, length);
    let ahead = gradient_at(objective, plus(&here.x, distance, &unit)).await?;
    Ok(match chosen().difference {
        Difference::Forward | Difference::ForwardWider => {
            times(&minus(&ahead, &here.g), length / distance)
        }
        Difference::Central | Difference::CentralCubeRoot => {
            let behind = gradient_at(objective, plus(&here.x, -distance, &unit)).await?;
            times(&minus(&ahead, &behind), 0.5 * length / distance)
        }
    })
}

async fn gradient_at<T: Float>(objective: &mut Objective<T>, x: Vec<T>) -> Limited<Vec<T>> {
    if is(Mistake::ProductsIgnoreMaxEval) {
        return Ok(objective.at_any_cost(x).await.g);
    }
    Ok(objective.at(x).await?.g)
}

/// Gives δ as a numerator and a denominator, since the quotient could overflow for a short w.
fn delta<T: Float>(x: &[T], w: &[T], w_length: f64) -> (f64, f64) {
    let eps = swap(T::EPS, Mistake::Float32ProductStep, f64::EPS);
    let root = eps.sqrt();
    let x_length = pooled(norm(x), Mistake::ProductStepFromWholeBatch, f64::hypot);
    let mut size = swap(1.0 + x_length, Mistake::ProductIgnoresX, 1.0);
    if is(Mistake::ProductVanishesAtOrigin) && x_length > 0.0 {
        size = x_length;
    }
    let distance = match chosen().delta {
        Delta::OfTheDifference => match chosen().difference {
            Difference::Forward | Difference::Central => root * size,
            Difference::ForwardWider => 2.0 * root * x_length.max(1.0),
            Difference::CentralCubeRoot => eps.cbrt() * size,
        },
        Delta::MaxNorms => return (root * largest(x).max(1.0), largest(w)),
        Delta::PowerOfTwo => {
            let unit = w_length.log2().floor().exp2();
            return (
                (root * size * (unit / w_length)).log2().round().exp2(),
                unit,
            );
        }
        Delta::RootMeanSquares => root * ((x.len() as f64).sqrt() + x_length),
        Delta::AtLeastOne => root * x_length.max(1.0),
        Delta::Hypotenuse => root * x_length.hypot(1.0),
        Delta::Backward => -root * size,
        Delta::DecimalConstant if eps == f64::EPS => 1e-8 * size,
        Delta::DecimalConstant => 3e-4 * size,
    };
    (distance, w_length)
}
