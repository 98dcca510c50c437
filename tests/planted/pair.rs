//! What happens to a pair before it is stored: MEM-1, MEM-6 and the conjugation of DIR-6.

use crate::kernels::{partial_dots, sum_by_halving};
use crate::mistakes::{is, swap, Mistake};
use crate::options::Version;
use crate::vector::{dot, norm, over, plus, Float};

#[derive(Clone)]
pub struct Pair<T> {
    pub s: Vec<T>,
    pub y: Vec<T>,
}

impl<T: Float> Pair<T> {
    pub fn curvature(&self) -> f64 {
        dot(&self.s, &self.y)
    }

    pub fn rescaled(&self) -> Self {
        let mut curvature = self.curvature();
        if is(Mistake::CurvatureSummedByHalving) {
            curvature = sum_by_halving(partial_dots(&self.s, &self.y, 128));
        }
        let root = (curvature.abs() + swap(0.0, Mistake::RescalePadded, 1e-30)).sqrt();
        Pair {
            s: over(&self.s, root),
            y: over(&self.y, root),
        }
    }

    pub fn has_curvature(&self, version: Version) -> bool {
        let least = match version {
            Version::A | Version::B if is(Mistake::CurvatureFloor) => 1e-20,
            Version::L if is(Mistake::LSkipsAsLbfgsb) => T::EPS * dot(&self.y, &self.y),
            _ if is(Mistake::CurvatureCosine) => T::EPS.sqrt() * norm(&self.s) * norm(&self.y),
            _ => 0.0,
        };
        self.curvature() > least
    }

    pub fn conjugate_to(&self, last: Option<&Self>, version: Version) -> Self {
        let Some(last) = last else {
            return self.clone();
        };
        let in_c = |mistake| version == Version::C && is(mistake);
        let sy = self.curvature();
        let (a, a_prime) = (dot(&self.s, &last.y), dot(&self.y, &last.s));
        let r = sy - a * a_prime;
        let margin = swap(1e-4, Mistake::ConjugationWithoutMargin, 1e-8);
        let size = if in_c(Mistake::CSymmetryAgainstCurvature) {
            sy
        } else {
            r
        };
        if !(r > margin * sy && (a - a_prime).powi(2) < 1e-2 * size) {
            return self.clone();
        }
        let a_prime = if in_c(Mistake::COneCoefficient) {
            a
        } else {
            a_prime
        };
        Pair {
            s: plus(&self.s, -a, &last.s),
            y: plus(&self.y, -a_prime, &last.y),
        }
    }
}
