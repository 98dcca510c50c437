//! As much JSON as the protocol needs.

use crate::vector::Float;
use std::fmt::{self, Display, Formatter};

#[derive(Clone, PartialEq)]
pub enum Json {
    Null,
    Bool(bool),
    Number(f64),
    Text(String),
    List(Vec<Json>),
    Object(Vec<(String, Json)>),
}

impl Json {
    pub fn parse(line: &str) -> Option<Json> {
        Parser { rest: line }.value()
    }

    pub fn of_text(text: &str) -> Json {
        Json::Text(text.to_string())
    }

    pub fn of_vector<T: Float>(vector: &[T]) -> Json {
        Json::List(vector.iter().map(|v| Json::Number(v.wide())).collect())
    }

    pub fn of_rows<T: Float>(rows: &[Vec<T>]) -> Json {
        Json::List(rows.iter().map(|row| Json::of_vector(row)).collect())
    }

    pub fn of_fields(fields: Vec<(&str, Json)>) -> Json {
        Json::Object(
            fields
                .into_iter()
                .map(|(key, value)| (key.to_string(), value))
                .collect(),
        )
    }

    /// A missing field reads as null.
    pub fn get(&self, key: &str) -> &Json {
        let Json::Object(fields) = self else {
            return &Json::Null;
        };
        fields
            .iter()
            .find(|field| field.0 == key)
            .map_or(&Json::Null, |field| &field.1)
    }

    pub fn text(&self) -> Option<&str> {
        match self {
            Json::Text(text) => Some(text),
            _ => None,
        }
    }

    pub fn list(&self) -> Option<&[Json]> {
        match self {
            Json::List(items) => Some(items),
            _ => None,
        }
    }

    /// Rust's own parser reads the protocol's words for NaN and the infinities.
    pub fn number(&self) -> Option<f64> {
        match self {
            Json::Number(value) => Some(*value),
            _ => self.text()?.parse().ok(),
        }
    }

    pub fn vector<T: Float>(&self) -> Option<Vec<T>> {
        self.list()?
            .iter()
            .map(|item| item.number().map(T::of))
            .collect()
    }

    pub fn rows<T: Float>(&self) -> Option<Vec<Vec<T>>> {
        self.list()?.iter().map(Json::vector).collect()
    }
}

impl Display for Json {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let comma = |i: usize| if i == 0 { "" } else { "," };
        match self {
            Json::Null => write!(out, "null"),
            Json::Bool(value) => write!(out, "{value}"),
            Json::Number(v) if v.is_nan() => write!(out, "\"NaN\""),
            Json::Number(v) if *v == f64::INFINITY => write!(out, "\"Infinity\""),
            Json::Number(v) if *v == f64::NEG_INFINITY => write!(out, "\"-Infinity\""),
            Json::Number(v) if v.fract() == 0.0 && (1.0..1e15).contains(v) => write!(out, "{v}"),
            Json::Number(v) => write!(out, "{v:?}"),
            // The port writes only its own plain words, which need no escapes.
            Json::Text(text) => write!(out, "\"{text}\""),
            Json::List(items) => {
                write!(out, "[")?;
                for (i, item) in items.iter().enumerate() {
                    write!(out, "{}{item}", comma(i))?;
                }
                write!(out, "]")
            }
            Json::Object(fields) => {
                write!(out, "{{")?;
                for (i, (key, value)) in fields.iter().enumerate() {
                    write!(out, "{}\"{key}\":{value}", comma(i))?;
                }
                write!(out, "}}")
            }
        }
    }
}

struct Parser<'a> {
    rest: &'a str,
}

impl Parser<'_> {
    fn eat(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start();
        self.rest
            .strip_prefix(token)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    fn value(&mut self) -> Option<Json> {
        if self.eat("{") {
            return self.items("}", Self::field).map(Json::Object);
        }
        if self.eat("[") {
            return self.items("]", Self::value).map(Json::List);
        }
        if self.rest.starts_with('"') {
            return self.text().map(Json::Text);
        }
        let end = self.rest.find([',', ']', '}']).unwrap_or(self.rest.len());
        let (word, rest) = self.rest.split_at(end);
        self.rest = rest;
        match word.trim_end() {
            "null" => Some(Json::Null),
            "true" => Some(Json::Bool(true)),
            "false" => Some(Json::Bool(false)),
            number => number.parse().ok().map(Json::Number),
        }
    }

    fn items<V>(&mut self, end: &str, item: fn(&mut Self) -> Option<V>) -> Option<Vec<V>> {
        let mut items = vec![];
        while !self.eat(end) {
            if !items.is_empty() && !self.eat(",") {
                return None;
            }
            items.push(item(self)?);
        }
        Some(items)
    }

    fn field(&mut self) -> Option<(String, Json)> {
        let key = self.text()?;
        self.eat(":").then_some(())?;
        Some((key, self.value()?))
    }

    /// Escapes are stepped over and not decoded, as no word that the port knows has one.
    fn text(&mut self) -> Option<String> {
        self.eat("\"").then_some(())?;
        let mut end = 0;
        loop {
            match self.rest.as_bytes().get(end)? {
                b'"' => break,
                b'\\' => end += 2,
                _ => end += 1,
            }
        }
        let text = self.rest[..end].to_string();
        self.rest = &self.rest[end + 1..];
        Some(text)
    }
}
