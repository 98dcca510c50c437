//! Lines in and out.

use crate::json::Json;
use std::io::{stdin, stdout, Write};
use std::process::exit;

pub fn send(kind: &str, mut fields: Vec<(&str, Json)>) {
    fields.insert(0, ("type", Json::of_text(kind)));
    let line = format!("{}\n", Json::of_fields(fields));
    let mut out = stdout().lock();
    if out
        .write_all(line.as_bytes())
        .and_then(|()| out.flush())
        .is_err()
    {
        exit(0);
    }
}

/// The protocol has the port exit at the end of its input, even in the middle of a request.
pub fn receive() -> Json {
    let mut line = String::new();
    if stdin().read_line(&mut line).unwrap_or(0) == 0 {
        exit(0);
    }
    Json::parse(&line).unwrap_or_else(|| {
        eprintln!("a line of the input is not JSON");
        exit(1)
    })
}
