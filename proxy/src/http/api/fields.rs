//! Reads a JSON request field by field, so that a fault names its field in either API's words.

use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use serde_json::{Map, Value};

const MAX_TEXT_CHARS: usize = 1024;
const MAX_ITEMS: usize = 16;

/// Why a request is refused.
pub(super) enum Fault {
    NoBody,
    MediaType,
    Unreadable(String),
    Missing(String),
    /// A field, and what is wrong with it.
    Invalid(String, String),
    /// A field that is well formed, and why no passport can hold it.
    Unsignable(&'static str, String),
    /// Why no identity may sign.
    NoIdentity(String),
}

/// The fields of an object that have not been taken yet. Null counts as absent.
pub(super) struct Fields {
    /// The names of the objects around it, each with a dot.
    path: String,
    rest: Map<String, Value>,
}

/// Takes one field's value, or says what it must be.
type Reader<T> = fn(Value) -> Result<T, String>;

impl Fields {
    pub fn read(headers: &HeaderMap, body: &[u8]) -> Result<Self, Fault> {
        // Many clients call every body a form unless they are told otherwise.
        let is_readable = |kind: String| kind.contains("json") || kind.contains("x-www-form-urlencoded");
        let kind =
            headers.get(CONTENT_TYPE).map(|kind| String::from_utf8_lossy(kind.as_bytes()).to_lowercase());
        if body.trim_ascii().is_empty() {
            return Err(Fault::NoBody);
        }
        if !kind.is_none_or(is_readable) {
            return Err(Fault::MediaType);
        }
        match serde_json::from_slice(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body)) {
            Ok(Value::Object(rest)) => Ok(Self { path: String::new(), rest }),
            Ok(_) => Err(Fault::Unreadable("the JSON is not an object".to_owned())),
            Err(error) => Err(Fault::Unreadable(format!("invalid JSON: {error}"))),
        }
    }

    pub fn optional<T>(&mut self, name: &str, reader: Reader<T>) -> Result<Option<T>, Fault> {
        let value = self.rest.swap_remove(name).filter(|value| !value.is_null());
        value
            .map(reader)
            .transpose()
            .map_err(|wanted| Fault::Invalid(format!("{}{name}", self.path), format!("it must be {wanted}")))
    }

    pub fn required<T>(&mut self, name: &str, reader: Reader<T>) -> Result<T, Fault> {
        self.optional(name, reader)?.ok_or_else(|| Fault::Missing(format!("{}{name}", self.path)))
    }

    pub fn object(&mut self, name: &str) -> Result<Self, Fault> {
        let rest = self.required(name, |value| match value {
            Value::Object(fields) => Ok(fields),
            _ => Err("an object".to_owned()),
        })?;
        Ok(Self { path: format!("{}{name}.", self.path), rest })
    }

    /// Names the fields within it as if it were the whole body.
    pub fn unwrapped(self) -> Self {
        Self { path: String::new(), ..self }
    }

    /// Refuses a field that nobody took. A misspelt one would otherwise turn a check off in silence.
    pub fn finish(self) -> Result<(), Fault> {
        self.rest.keys().next().map_or(Ok(()), |name| {
            let why = "there is no such field for this side of a call; /openapi.json lists them";
            Err(Fault::Invalid(name.chars().take(64).collect(), why.to_owned()))
        })
    }
}

pub(super) fn text(value: Value) -> Result<String, String> {
    match value {
        Value::String(text) if text.chars().count() <= MAX_TEXT_CHARS => Ok(text),
        _ => Err(format!("a string of at most {MAX_TEXT_CHARS} characters")),
    }
}

/// One string or several.
pub(super) fn texts(value: Value) -> Result<Vec<String>, String> {
    let items = items(value).filter(|items| !items.is_empty());
    items.and_then(|items| items.into_iter().map(|item| text(item).ok()).collect()).ok_or_else(|| {
        format!("a string of at most {MAX_TEXT_CHARS} characters, or a list of 1 to {MAX_ITEMS} of them")
    })
}

/// Any number of header values. The verifier judges their size.
pub(super) fn passports(value: Value) -> Result<Vec<String>, String> {
    let unfolded = |item: Value| Some(item.as_str()?.replace(['\r', '\n'], " "));
    let values = items(value).and_then(|items| items.into_iter().map(unfolded).collect());
    values.ok_or_else(|| format!("a string, or a list of at most {MAX_ITEMS} strings"))
}

pub(super) fn whole_number(value: Value) -> Result<u32, String> {
    // JSON has one kind of number, so 7.0 is whole too.
    let number =
        value.as_f64().filter(|number| number.fract() == 0.0 && (0.0..=u32::MAX.into()).contains(number));
    number.map(|number| number as u32).ok_or_else(|| format!("a whole number from 0 to {}", u32::MAX))
}

pub(super) fn flag(value: Value) -> Result<bool, String> {
    value.as_bool().ok_or_else(|| "true or false".to_owned())
}

fn items(value: Value) -> Option<Vec<Value>> {
    match value {
        Value::Array(items) => (items.len() <= MAX_ITEMS).then_some(items),
        one => Some(vec![one]),
    }
}
