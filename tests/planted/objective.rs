//! The function, with the count and the limit of its calls: STOP-3 and STOP-5.

use crate::json::Json;
use crate::mistakes::{is, Mistake};
use crate::run::Outcome;
use crate::vector::Float;
use crate::wire;
use std::cell::RefCell;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::Poll;

#[derive(Clone, Default)]
pub struct Point<T> {
    pub x: Vec<T>,
    pub f: f64,
    pub g: Vec<T>,
}

/// These are f and g at a point that was asked for.
pub type Answer<T> = (f64, Vec<T>);

/// These are the parts of an iteration that make calls, in their order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    #[default]
    Products,
    Search,
    Ending,
}

/// A member's run and its batch leave things here for each other.
#[derive(Default)]
pub struct Mailbox<T> {
    pub asked: Vec<T>,
    pub answer: Option<Answer<T>>,
    /// This counts the passes through the loop, so a restart adds to it too.
    pub pass: usize,
    pub stage: Stage,
    pub report: Outcome<T>,
}

pub enum Source<T> {
    /// This holds the id of the request.
    Wire(Json),
    Batch(Rc<RefCell<Mailbox<T>>>),
}

pub struct OutOfEvaluations;

pub type Limited<V> = Result<V, OutOfEvaluations>;

pub struct Objective<T> {
    source: Source<T>,
    max_eval: Option<usize>,
    pub calls: usize,
    /// Only the mistake of reporting the last gradient fills this.
    pub last_gradient: Option<Vec<T>>,
}

impl<T: Float> Objective<T> {
    pub fn new(source: Source<T>, max_eval: Option<usize>) -> Self {
        Objective {
            source,
            max_eval,
            calls: 0,
            last_gradient: None,
        }
    }

    pub fn on_wire(id: &Json, max_eval: Option<usize>) -> Self {
        Self::new(Source::Wire(id.clone()), max_eval)
    }

    pub fn calls_left(&self) -> Option<usize> {
        self.max_eval.map(|limit| limit.saturating_sub(self.calls))
    }

    pub fn need_room(&self, calls: usize) -> Limited<()> {
        match self.max_eval {
            Some(limit) if self.calls + calls > limit => Err(OutOfEvaluations),
            _ => Ok(()),
        }
    }

    pub async fn at(&mut self, x: Vec<T>) -> Limited<Point<T>> {
        self.need_room(1)?;
        Ok(self.at_any_cost(x).await)
    }

    pub async fn at_any_cost(&mut self, x: Vec<T>) -> Point<T> {
        self.calls += 1;
        let (f, g) = match &self.source {
            Source::Wire(id) => {
                let answer = ask("fun", id, &x);
                let f = T::of(answer.get("f").number().expect("a value has f")).wide();
                (f, answer.get("g").vector().expect("a value has g"))
            }
            Source::Batch(mailbox) => {
                mailbox.borrow_mut().asked = x.clone();
                let answer = || mailbox.borrow_mut().answer.take();
                poll_fn(|_| answer().map_or(Poll::Pending, Poll::Ready)).await
            }
        };
        if is(Mistake::ResultHasLastGradient) {
            self.last_gradient = Some(g.clone());
        }
        Point { x, f, g }
    }

    pub fn announce(&self, x: &[T]) {
        if let Source::Wire(id) = &self.source {
            ask("callback", id, x);
        }
    }

    /// Only a batch wants the result so far, so it is not formed for the wire.
    pub fn begin_pass(&self, so_far: impl FnOnce() -> Outcome<T>) {
        if let Source::Batch(mailbox) = &self.source {
            let mut mailbox = mailbox.borrow_mut();
            mailbox.pass += 1;
            mailbox.stage = Stage::Products;
            mailbox.report = so_far();
        }
    }

    pub fn enter(&self, stage: Stage) {
        if let Source::Batch(mailbox) = &self.source {
            mailbox.borrow_mut().stage = stage;
        }
    }
}

fn ask<T: Float>(kind: &str, id: &Json, x: &[T]) -> Json {
    wire::send(kind, vec![("id", id.clone()), ("x", Json::of_vector(x))]);
    wire::receive()
}
