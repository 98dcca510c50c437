//! The direction: DIR-1 to DIR-5, SAFE-1 and BOX-3.

use crate::choices::{chosen, Difference};
use crate::kernels::by_block;
use crate::memory::Memory;
use crate::mistakes::{is, swap, Mistake};
use crate::objective::{Limited, Objective, Point};
use crate::options::{Options, Version};
use crate::product::product;
use crate::subspace::Subspace;
use crate::vector::{dot, finite, minus, norm, over, plus, times, Float};

/// This is DIR-1, inside the box if there is one.
pub fn steepest<T: Float>(options: &Options<T>, here: &Point<T>) -> Vec<T> {
    let g = options
        .bounds
        .as_ref()
        .map_or(here.g.clone(), |b| b.free_gradient(here));
    let length = norm(swap(&g, Mistake::BoxFirstStepFullNorm, &here.g));
    over(&g, -(length + swap(0.0, Mistake::FirstStepPadded, 1e-12)))
}

pub async fn direction<T: Float>(
    memory: &Memory<T>,
    options: &Options<T>,
    objective: &mut Objective<T>,
    here: &Point<T>,
) -> Limited<Vec<T>> {
    let g = &here.g;
    Ok(match memory {
        _ if memory.is_empty() => steepest(options, here),
        Memory::Paper(subspace) => {
            let hg = subspace.times(g);
            let (alpha, v) = escape(subspace, options.version, objective, here, &hg).await?;
            safeguarded(options.version, g, &hg, alpha, &v)
        }
        Memory::C(subspace, complement) => {
            minus(&times(&subspace.times(g), -1.0), &complement.escape(g))
        }
        Memory::L(lbfgs) => match &options.bounds {
            None => times(&lbfgs.times(g), -1.0),
            Some(bounds) => {
                let p = times(&lbfgs.times(&bounds.free_gradient(here)), -1.0);
                bounds.feasible_direction(here, &p)
            }
        },
    })
}

/// Counts only the calls that are certain, as a product with zero costs none and STOP-3 forbids
/// stopping a run that would have fitted.
pub fn fewest_calls<T: Float>(memory: &Memory<T>, version: Version, g: &[T]) -> usize {
    let Memory::Paper(subspace) = memory else {
        return 0;
    };
    let hg = subspace.times(g);
    if norm(&hg) == 0.0 || !finite(&hg) {
        return 0;
    }
    let products = if version == Version::A && chosen().three_products {
        1
    } else {
        2
    };
    match chosen().difference {
        Difference::Forward | Difference::ForwardWider => products,
        Difference::Central | Difference::CentralCubeRoot => 2 * products,
    }
}

fn safeguarded<T: Float>(version: Version, g: &[T], hg: &[T], alpha: f64, v: &[T]) -> Vec<T> {
    let with = |alpha: f64| plus(&times(hg, -1.0), -alpha, v);
    let p = with(alpha);
    if version == Version::B && dot(g, &p) >= 0.0 {
        if is(Mistake::BReversesDirection) {
            return times(&p, -1.0);
        }
        return with(swap(alpha.abs(), Mistake::BZeroesAlpha, 0.0));
    }
    p
}

/// Gives α and v of versions A and B.
pub async fn escape<T: Float>(
    subspace: &Subspace<T>,
    version: Version,
    objective: &mut Objective<T>,
    here: &Point<T>,
    hg: &[T],
) -> Limited<(f64, Vec<T>)> {
    let (g, k) = (&here.g, subspace.columns.len());
    let nothing = Ok((0.0, g.clone()));
    if is(Mistake::NoEscapeWhenSpanning) && k > g.len() {
        return nothing;
    }
    let ahg = product(objective, here, hg).await?;
    let residual = minus(g, &ahg);
    let v = if version == Version::B || is(Mistake::AWaitsForSecondPair) && k == 1 {
        g.clone()
    } else {
        let u1 = if chosen().three_products {
            product(objective, here, &residual).await?
        } else {
            let ag = product(objective, here, g).await?;
            minus(&ag, &product(objective, here, &ahg).await?)
        };
        let Some(v) = bisector(&u1, g) else {
            return nothing;
        };
        v
    };
    let av = product(objective, here, &v).await?;
    let length = norm(&av);
    if length <= swap(0.0, Mistake::AlphaFloor, 1e-15) {
        return nothing;
    }
    let mut alpha = dot(&over(&av, length), &residual) / length;
    if is(Mistake::AlphaCapped) && version == Version::B {
        alpha = alpha.clamp(-1e8, 1e8);
    }
    Ok((alpha, v))
}

fn bisector<T: Float>(u1: &[T], u2: &[T]) -> Option<Vec<T>> {
    if norm(u1) <= swap(0.0, Mistake::AResidualFloor, T::EPS) {
        return None;
    }
    let sign = swap(1.0, Mistake::AFlipsObtuse, dot(u1, u2).signum());
    let mut both = plus(&over(u1, sign * norm(u1)), 1.0, &over(u2, norm(u2)));
    if is(Mistake::BisectorNormalisedByBlock) {
        let unit = |u: &[T]| by_block(u, 2048, |block| over(block, norm(block)));
        both = plus(&unit(u1), 1.0, &unit(u2));
    }
    if is(Mistake::AFollowsMisprint) {
        let cosine = dot(u1, u2) / (norm(u1) * norm(u2));
        let (a, b) = (plus(u1, -cosine, u2), plus(u2, -cosine, u1));
        both = plus(&over(&a, norm(&a)), 1.0, &over(&b, norm(&b)));
    }
    if norm(&both) <= 10.0 * T::EPS {
        return None;
    }
    Some(over(&both, norm(&both)))
}
