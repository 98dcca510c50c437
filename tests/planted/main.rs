//! A port of Fast-BFGS, written from the specification alone, for testing the conformance suite.
//!
//! Build it with `rustc -O --edition 2021 main.rs -o OUT`. With no argument it is a right port.
//! `--mistake NAME` makes it wrong in one way, and `--list` names those ways. `--mix SEED` changes
//! only what the specification leaves free, so the port stays right.

mod bounds;
mod choices;
mod dense;
mod direction;
mod fit;
mod json;
mod lbfgs;
mod memory;
mod mistakes;
mod objective;
mod options;
mod pair;
mod protocol;
mod random;
mod run;
mod search;
mod subspace;
mod vector;
mod version_c;
mod wire;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let words: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let understood = match words[..] {
        [] => Some(()),
        ["--list"] => return mistakes::print_list(),
        ["--mistake", name] => mistakes::plant(name),
        ["--mix", seed] => seed.parse().ok().map(choices::mix),
        _ => None,
    };
    if understood.is_none() {
        eprintln!("usage: port [--list | --mistake NAME | --mix SEED]");
        std::process::exit(2);
    }
    protocol::serve();
}
