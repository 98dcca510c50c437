//! The function, with the count and the limit of its calls: STOP-3 and STOP-5.

use crate::json::Json;
use crate::mistakes::{is, Mistake};
use crate::vector::Float;
use crate::wire;

#[derive(Clone)]
pub struct Point<T> {
    pub x: Vec<T>,
    pub f: f64,
    pub g: Vec<T>,
}

pub struct OutOfEvaluations;

pub type Limited<V> = Result<V, OutOfEvaluations>;

pub struct Objective<T> {
    id: Json,
    max_eval: Option<usize>,
    pub calls: usize,
    /// Only the mistake of reporting the last gradient fills this.
    pub last_gradient: Option<Vec<T>>,
}

impl<T: Float> Objective<T> {
    pub fn new(id: &Json, max_eval: Option<usize>) -> Self {
        Objective {
            id: id.clone(),
            max_eval,
            calls: 0,
            last_gradient: None,
        }
    }

    pub fn need_room(&self, calls: usize) -> Limited<()> {
        match self.max_eval {
            Some(limit) if self.calls + calls > limit => Err(OutOfEvaluations),
            _ => Ok(()),
        }
    }

    pub fn at(&mut self, x: Vec<T>) -> Limited<Point<T>> {
        self.need_room(1)?;
        Ok(self.at_any_cost(x))
    }

    pub fn at_any_cost(&mut self, x: Vec<T>) -> Point<T> {
        self.calls += 1;
        let answer = self.ask("fun", &x);
        let f = T::of(answer.get("f").number().expect("a value has f")).wide();
        let g: Vec<T> = answer.get("g").vector().expect("a value has g");
        if is(Mistake::ResultHasLastGradient) {
            self.last_gradient = Some(g.clone());
        }
        Point { x, f, g }
    }

    pub fn announce(&self, x: &[T]) {
        self.ask("callback", x);
    }

    fn ask(&self, kind: &str, x: &[T]) -> Json {
        wire::send(
            kind,
            vec![("id", self.id.clone()), ("x", Json::of_vector(x))],
        );
        wire::receive()
    }
}
