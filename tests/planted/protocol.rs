//! The requests of the protocol, and their replies.

use crate::bounds::Bounds;
use crate::direction::escape;
use crate::json::Json;
use crate::memory::Memory;
use crate::objective::{Objective, OutOfEvaluations};
use crate::options::{Options, Version};
use crate::pair::Pair;
use crate::run::minimize;
use crate::search::Line;
use crate::vector::{times, Float};
use crate::wire;

enum Refusal {
    Unsupported(&'static str),
    Error(&'static str),
}

const MALFORMED: Refusal = Refusal::Error("a parameter is missing or malformed");
const NOT_IN_L: Refusal = Refusal::Unsupported("version L has only step and minimize");

impl From<OutOfEvaluations> for Refusal {
    fn from(_: OutOfEvaluations) -> Self {
        Refusal::Error("no evaluations are left")
    }
}

type Reply = Result<Vec<(&'static str, Json)>, Refusal>;

pub fn serve() -> ! {
    let words = |words: [&str; 2]| Json::List(words.map(Json::of_text).to_vec());
    wire::send(
        "hello",
        vec![
            ("protocol", Json::Number(1.0)),
            ("name", Json::of_text("Rust port")),
            ("dtypes", words(["float64", "float32"])),
            ("extensions", words(["L", "bounds"])),
        ],
    );
    loop {
        let request = wire::receive();
        let reply = match request.get("dtype").text() {
            Some("float64") => answer::<f64>(&request),
            Some("float32") => answer::<f32>(&request),
            _ => Err(Refusal::Unsupported("no such dtype")),
        };
        let (kind, field) = match reply {
            Ok(fields) => ("result", ("result", Json::of_fields(fields))),
            Err(Refusal::Unsupported(why)) => ("unsupported", ("message", Json::of_text(why))),
            Err(Refusal::Error(why)) => ("error", ("message", Json::of_text(why))),
        };
        wire::send(kind, vec![("id", request.get("id").clone()), field]);
    }
}

fn answer<T: Float>(request: &Json) -> Reply {
    let (id, params) = (request.get("id"), request.get("params"));
    match request.get("method").text() {
        Some("rescale") => rescale::<T>(params),
        Some("memory") => memory::<T>(params),
        Some("apply") => apply::<T>(params),
        Some("escape") => escape_term::<T>(id, params),
        Some("search") => search::<T>(id, params),
        Some("step") => step::<T>(id, params),
        Some("minimize") => whole_run::<T>(id, params),
        _ => Err(Refusal::Unsupported("no such method")),
    }
}

fn rescale<T: Float>(params: &Json) -> Reply {
    let pair = read_pair::<T>(params)?.rescaled();
    Ok(vec![
        ("s", Json::of_vector(&pair.s)),
        ("y", Json::of_vector(&pair.y)),
    ])
}

fn memory<T: Float>(params: &Json) -> Reply {
    let first = params
        .get("pairs")
        .list()
        .and_then(|pairs| pairs.first()?.get("s").list());
    let (_, memory) = read_memory::<T>(params, first.map_or(0, <[Json]>::len))?;
    let subspace = memory.subspace().ok_or(NOT_IN_L)?;
    Ok(vec![
        ("S", Json::of_rows(&subspace.columns)),
        ("L", Json::of_rows(&subspace.l)),
    ])
}

fn apply<T: Float>(params: &Json) -> Reply {
    let g = read_vector::<T>(params, "g")?;
    let (_, memory) = read_memory(params, g.len())?;
    Ok(vec![(
        "Hg",
        Json::of_vector(&memory.subspace().ok_or(NOT_IN_L)?.times(&g)),
    )])
}

fn escape_term<T: Float>(id: &Json, params: &Json) -> Reply {
    let x = read_vector::<T>(params, "x")?;
    let (options, memory) = read_memory(params, x.len())?;
    let mut objective = Objective::new(id, None);
    let term = match &memory {
        Memory::Paper(subspace) => {
            let here = objective.at(x)?;
            let hg = subspace.times(&here.g);
            let (alpha, v) = escape(subspace, options.version, &mut objective, &here, &hg)?;
            times(&v, alpha)
        }
        Memory::C(_, complement) => complement.escape(&objective.at(x)?.g),
        Memory::L(_) => return Err(NOT_IN_L),
    };
    Ok(vec![("alpha_v", Json::of_vector(&term))])
}

fn search<T: Float>(id: &Json, params: &Json) -> Reply {
    let (x, p) = (read_vector::<T>(params, "x")?, read_vector(params, "p")?);
    let mut objective = Objective::new(id, None);
    let from = objective.at(x)?;
    let line = Line {
        from: &from,
        p: &p,
        bounds: None,
        first_value: from.f,
    };
    let found = line.search(&mut objective)?;
    Ok(vec![(
        "tau",
        found.map_or(Json::Null, |trial| Json::Number(trial.sample.tau)),
    )])
}

fn step<T: Float>(id: &Json, params: &Json) -> Reply {
    let x = read_vector::<T>(params, "x")?;
    let (options, memory) = read_memory(params, x.len())?;
    let options = Options {
        gtol: 0.0,
        max_iter: 1,
        ..options
    };
    let outcome = minimize(
        Objective::new(id, options.max_eval),
        x,
        memory,
        &options,
        false,
    );
    Ok(vec![("x", Json::of_vector(&outcome.point.x))])
}

fn whole_run<T: Float>(id: &Json, params: &Json) -> Reply {
    let x0 = read_vector::<T>(params, "x0")?;
    let (options, memory) = read_memory(params, x0.len())?;
    let outcome = minimize(
        Objective::new(id, options.max_eval),
        x0,
        memory,
        &options,
        true,
    );
    Ok(vec![
        ("x", Json::of_vector(&outcome.point.x)),
        ("fun", Json::Number(outcome.point.f)),
        ("jac", Json::of_vector(&outcome.point.g)),
        ("status", Json::of_text(outcome.status)),
        ("nit", Json::Number(outcome.nit as f64)),
        ("nfev", Json::Number(outcome.nfev as f64)),
    ])
}

fn read_vector<T: Float>(object: &Json, key: &str) -> Result<Vec<T>, Refusal> {
    object.get(key).vector().ok_or(MALFORMED)
}

fn read_pair<T: Float>(object: &Json) -> Result<Pair<T>, Refusal> {
    Ok(Pair {
        s: read_vector(object, "s")?,
        y: read_vector(object, "y")?,
    })
}

fn read_memory<T: Float>(params: &Json, n: usize) -> Result<(Options<T>, Memory<T>), Refusal> {
    let options = read_options(params.get("options"), n)?;
    let mut memory = Memory::new(n, &options);
    for pair in params.get("pairs").list().unwrap_or_default() {
        memory.add(&read_pair(pair)?, 1.0);
    }
    Ok((options, memory))
}

fn read_options<T: Float>(object: &Json, n: usize) -> Result<Options<T>, Refusal> {
    let count = |key: &str| object.get(key).number().map(|value| value as usize);
    let options = Options {
        version: match object.get("version").text() {
            Some("A") => Version::A,
            Some("B") => Version::B,
            Some("C") => Version::C,
            Some("L") => Version::L,
            _ => return Err(Refusal::Unsupported("no such version")),
        },
        m: count("m").filter(|&m| m > 0).ok_or(MALFORMED)?,
        reorder: *object.get("reorder") == Json::Bool(true),
        secant_fit: *object.get("secant_fit") == Json::Bool(true),
        gtol: object.get("gtol").number().ok_or(MALFORMED)?,
        max_iter: count("max_iter").ok_or(MALFORMED)?,
        max_eval: count("max_eval"),
        bounds: read_bounds(object, n),
    };
    let refused = match options.version {
        Version::A | Version::B => options.bounds.is_some(),
        Version::C => options.bounds.is_some() || options.reorder,
        Version::L => options.reorder || options.secant_fit,
    };
    if refused {
        return Err(Refusal::Unsupported("these options cannot be combined"));
    }
    Ok(options)
}

fn read_bounds<T: Float>(object: &Json, n: usize) -> Option<Bounds<T>> {
    let (lower, upper) = (object.get("lower").list(), object.get("upper").list());
    let side = |items: Option<&[Json]>, open: f64| {
        let entry = |i: usize| items.and_then(|items| items.get(i)?.number());
        (0..n).map(|i| T::of(entry(i).unwrap_or(open))).collect()
    };
    lower.or(upper).map(|_| Bounds {
        lower: side(lower, f64::NEG_INFINITY),
        upper: side(upper, f64::INFINITY),
    })
}
