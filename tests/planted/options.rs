//! The options of a request.

use crate::bounds::Bounds;

#[derive(Clone, Copy, PartialEq)]
pub enum Version {
    A,
    B,
    C,
    L,
}

pub struct Options<T> {
    pub version: Version,
    pub m: usize,
    pub reorder: bool,
    pub secant_fit: bool,
    pub gtol: f64,
    pub max_iter: usize,
    pub max_eval: Option<usize>,
    pub bounds: Option<Bounds<T>>,
}
