//! A port of Fast-BFGS, written from the specification alone, for testing the conformance suite.
//!
//! Build it with `rustc -O --edition 2021 main.rs -o OUT`. With no argument it is a right port.
//! `--mistake NAME` makes it wrong in one way, and `--list` names those ways. `--mix SEED` changes
//! only what the specification leaves free, so the port stays right, and `--choices` prints
//! those choices and exits. `--fused` makes the port say that it has no stages.

mod batch;
mod bounds;
mod choices;
mod crosstalk;
mod dense;
mod direction;
mod fit;
mod history;
mod json;
mod kernels;
mod lbfgs;
mod machine;
mod memory;
mod mistakes;
mod narrowing;
mod objective;
mod options;
mod pair;
mod product;
mod protocol;
mod random;
mod rounds;
mod run;
mod search;
mod subspace;
mod vector;
mod version_c;
mod wire;

const USAGE: &str = "usage: port [--list] [--mistake NAME] [--mix SEED] [--choices] [--fused]";

fn main() {
    if obey(std::env::args().skip(1)).is_none() {
        eprintln!("{USAGE}");
        std::process::exit(2);
    }
}

/// Gives nothing if the arguments are not understood.
fn obey(mut arguments: impl Iterator<Item = String>) -> Option<()> {
    let (mut list, mut print_choices, mut fused) = (false, false, false);
    while let Some(flag) = arguments.next() {
        match flag.as_str() {
            "--list" => list = true,
            "--choices" => print_choices = true,
            "--fused" => fused = true,
            "--mistake" => mistakes::plant(&arguments.next()?)?,
            "--mix" => choices::mix(arguments.next()?.parse().ok()?),
            _ => return None,
        }
    }
    if list {
        mistakes::print_list();
    } else if print_choices {
        println!("{:#?}", choices::chosen());
    } else {
        protocol::serve(fused);
    }
    Some(())
}
