//! One face for the memories of all four versions.

use crate::lbfgs::Lbfgs;
use crate::options::{Options, Version};
use crate::pair::Pair;
use crate::subspace::Subspace;
use crate::vector::Float;
use crate::version_c::Complement;

pub enum Memory<T> {
    Paper(Subspace<T>),
    C(Subspace<T>, Complement<T>),
    L(Lbfgs<T>),
}

impl<T: Float> Memory<T> {
    pub fn new(n: usize, options: &Options<T>) -> Self {
        match options.version {
            Version::A | Version::B => Memory::Paper(Subspace::new(options)),
            Version::C => Memory::C(Subspace::new(options), Complement::new(n)),
            Version::L => Memory::L(Lbfgs::new(n, options.m)),
        }
    }

    pub fn subspace(&self) -> Option<&Subspace<T>> {
        match self {
            Memory::Paper(subspace) | Memory::C(subspace, _) => Some(subspace),
            Memory::L(_) => None,
        }
    }

    pub fn is_empty(&self) -> bool {
        match self {
            Memory::Paper(subspace) | Memory::C(subspace, _) => subspace.columns.is_empty(),
            Memory::L(lbfgs) => lbfgs.pairs.is_empty(),
        }
    }

    pub fn clear(&mut self) {
        match self {
            Memory::Paper(subspace) => subspace.clear(),
            Memory::C(subspace, complement) => {
                subspace.clear();
                complement.clear();
            }
            Memory::L(lbfgs) => lbfgs.clear(),
        }
    }

    /// Only version L reads kappa.
    pub fn add(&mut self, pair: &Pair<T>, kappa: f64) {
        match self {
            Memory::Paper(subspace) => drop(subspace.add(pair)),
            Memory::C(subspace, complement) => complement.add(subspace, pair),
            Memory::L(lbfgs) => lbfgs.add(pair, kappa),
        }
    }
}
