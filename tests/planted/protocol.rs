//! The requests of the protocol, and their replies.

use crate::batch::Batch;
use crate::bounds::Bounds;
use crate::direction::escape;
use crate::json::Json;
use crate::kernels::{reached, written};
use crate::machine::finish;
use crate::memory::Memory;
use crate::mistakes::{swap, Mistake};
use crate::narrowing::as_stored;
use crate::objective::{Objective, OutOfEvaluations};
use crate::options::{Options, Version};
use crate::pair::Pair;
use crate::run::{minimize, Outcome};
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

/// This answers `tell`. It owns the batch, and hides its float type.
type Teller = Box<dyn FnMut(&Json) -> Reply>;

pub fn serve(fused: bool) -> ! {
    let words = |words: &[&str]| Json::List(words.iter().copied().map(Json::of_text).collect());
    let mut hello = vec![
        ("protocol", Json::Number(1.0)),
        ("name", Json::of_text("Rust port")),
        ("dtypes", words(&["float64", "float32"])),
        ("extensions", words(&["L", "bounds", "batch"])),
    ];
    if fused {
        hello.push(("stages", Json::Bool(false)));
    }
    wire::send("hello", hello);
    let mut teller: Teller = Box::new(|_| Err(Refusal::Error("no batch has begun")));
    loop {
        let request = wire::receive();
        let reply = match request.get("dtype").text() {
            Some("float64") => answer::<f64>(&request, &mut teller),
            Some("float32") => answer::<f32>(&request, &mut teller),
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

fn answer<T: Float>(request: &Json, teller: &mut Teller) -> Reply {
    let (id, params) = (request.get("id"), request.get("params"));
    match request.get("method").text() {
        Some("rescale") => rescale::<T>(params),
        Some("memory") => memory::<T>(params),
        Some("apply") => apply::<T>(params),
        Some("escape") => finish(escape_term::<T>(id, params)),
        Some("search") => finish(search::<T>(id, params)),
        Some("step") => finish(step::<T>(id, params)),
        Some("minimize") => finish(whole_run::<T>(id, params)),
        Some("batch") => begin_batch::<T>(params, teller),
        Some("tell") => teller(params),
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

async fn escape_term<T: Float>(id: &Json, params: &Json) -> Reply {
    let x = read_vector::<T>(params, "x")?;
    let (options, memory) = read_memory(params, x.len())?;
    let mut objective = Objective::on_wire(id, None);
    let term = match &memory {
        Memory::Paper(subspace) => {
            let here = objective.at(x).await?;
            let hg = subspace.times(&here.g);
            let (alpha, v) = escape(subspace, options.version, &mut objective, &here, &hg).await?;
            times(&v, alpha)
        }
        Memory::C(_, complement) => complement.escape(&objective.at(x).await?.g),
        Memory::L(_) => return Err(NOT_IN_L),
    };
    Ok(vec![("alpha_v", Json::of_vector(&term))])
}

async fn search<T: Float>(id: &Json, params: &Json) -> Reply {
    let (x, p) = (read_vector::<T>(params, "x")?, read_vector(params, "p")?);
    let mut objective = Objective::on_wire(id, None);
    let from = objective.at(x).await?;
    let line = Line {
        from: &from,
        p: &p,
        bounds: None,
        first_value: from.f,
        first_trial: 1.0,
    };
    let found = line.search(&mut objective).await?;
    Ok(vec![(
        "tau",
        found.map_or(Json::Null, |trial| Json::Number(trial.sample.tau)),
    )])
}

async fn step<T: Float>(id: &Json, params: &Json) -> Reply {
    let x = read_vector::<T>(params, "x")?;
    let (options, memory) = read_memory(params, x.len())?;
    let options = Options {
        gtol: 0.0,
        max_iter: 1,
        ..options
    };
    let outcome = minimize(
        Objective::on_wire(id, options.max_eval),
        x,
        memory,
        &options,
        false,
    )
    .await;
    Ok(vec![("x", Json::of_vector(&outcome.point.x))])
}

async fn whole_run<T: Float>(id: &Json, params: &Json) -> Reply {
    let x0 = read_vector::<T>(params, "x0")?;
    let (options, memory) = read_memory(params, x0.len())?;
    let outcome = minimize(
        Objective::on_wire(id, options.max_eval),
        x0,
        memory,
        &options,
        true,
    )
    .await;
    Ok(RESULT_KEYS
        .into_iter()
        .zip(result_values(&outcome))
        .collect())
}

fn begin_batch<T: Float>(params: &Json, teller: &mut Teller) -> Reply {
    let starts = params.get("x0").rows::<T>().ok_or(MALFORMED)?;
    let n = starts.first().ok_or(MALFORMED)?.len();
    if starts.iter().any(|x0| x0.len() != n) {
        return Err(MALFORMED);
    }
    let mut batch = Batch::new(starts, read_options(params.get("options"), n)?);
    let ask = Json::of_rows(&batch.ask());
    *teller = Box::new(move |params| tell(&mut batch, params));
    Ok(vec![("ask", ask)])
}

fn tell<T: Float>(batch: &mut Batch<T>, params: &Json) -> Reply {
    let values = read_vector::<T>(params, "f")?.into_iter().map(T::wide);
    let gradients = params.get("g").rows().ok_or(MALFORMED)?;
    let answers: Vec<_> = values.zip(gradients).collect();
    if !batch.fits(&answers) {
        return Err(MALFORMED);
    }
    batch.tell(answers);
    let mut columns = RESULT_KEYS.map(|_| vec![]);
    for report in batch.reports() {
        for (column, value) in columns.iter_mut().zip(result_values(&report)) {
            column.push(value);
        }
    }
    let mut fields = vec![("ask", Json::of_rows(&batch.ask()))];
    fields.extend(RESULT_KEYS.into_iter().zip(columns.map(Json::List)));
    Ok(fields)
}

const RESULT_KEYS: [&str; 6] = ["x", "fun", "jac", "status", "nit", "nfev"];

fn result_values<T: Float>(outcome: &Outcome<T>) -> [Json; 6] {
    let (g, nfev) = (outcome.point.g.clone(), outcome.nfev);
    let (zeros, staged) = (vec![T::ZERO; g.len()], 65_536 / std::mem::size_of::<T>());
    [
        Json::of_vector(&outcome.point.x),
        Json::Number(outcome.point.f),
        Json::of_vector(&written(
            g,
            &zeros,
            Mistake::ResultGradientTruncated,
            staged,
        )),
        Json::of_text(outcome.status),
        Json::Number(outcome.nit as f64),
        Json::Number(swap(
            nfev as f64,
            Mistake::NfevIsAShort,
            f64::from(nfev as i16),
        )),
    ]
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
    Ok(as_stored(options, n))
}

fn read_bounds<T: Float>(object: &Json, n: usize) -> Option<Bounds<T>> {
    let (lower, upper) = (object.get("lower").list(), object.get("upper").list());
    let side = |items: Option<&[Json]>, open: f64| {
        let items = items.map(|items| reached(items, Mistake::BoundsInConstantMemory, 4096));
        let entry = |i: usize| items.and_then(|items| items.get(i)?.number());
        (0..n).map(|i| T::of(entry(i).unwrap_or(open))).collect()
    };
    lower.or(upper).map(|_| Bounds {
        lower: side(lower, f64::NEG_INFINITY),
        upper: side(upper, f64::INFINITY),
    })
}
