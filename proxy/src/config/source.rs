//! The text of a configuration file, for pointing at the line that is wrong.

use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Error, Result, anyhow};
use serde::de::DeserializeOwned;
use toml::Spanned;

use super::typed::hidden_fault;

pub(super) struct Source {
    path: PathBuf,
    text: String,
}

impl Source {
    pub(super) fn read(path: &Path) -> Result<Self> {
        Ok(Self { path: path.to_owned(), text: crate::text::read(path)? })
    }

    pub(super) fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        toml::from_str(&self.text).map_err(|error| {
            let (span, message) = (error.span().unwrap_or_default(), error.message().trim_end());
            let start =
                self.text.get(..span.start).and_then(|before| before.rfind('\n')).map_or(0, |at| at + 1);
            // Inside a string or a comment they are no fault, so only a syntax error gets the hint.
            let is_syntax = self.text.parse::<toml::Table>().is_err();
            let line = self.text.get(start..).and_then(|rest| rest.lines().next()).filter(|_| is_syntax);
            match line.and_then(hidden_fault) {
                Some(fault) => self.error_at(span, format_args!("{message}; {fault}")),
                None => self.error_at(span, message),
            }
        })
    }

    /// The folder that relative paths start from.
    pub(super) fn dir(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    pub(super) fn error<T>(&self, at: &Spanned<T>, message: impl Display) -> Error {
        self.error_at(at.span(), message)
    }

    fn error_at(&self, span: Range<usize>, message: impl Display) -> Error {
        let number = self.text.bytes().take(span.start).filter(|&byte| byte == b'\n').count();
        let line = self.text.lines().nth(number).unwrap_or_default().trim();
        let (line, message) = without_secrets(line, &format!("{message:#}"));
        let shown: String =
            line.chars().take(120).map(|each| if each.is_control() { ' ' } else { each }).collect();
        anyhow!("{}, line {}: {message}\n    {shown}", self.path.display(), number + 1)
    }
}

/// Cuts the value from a line that may hold a password or a token, and from what is said about that line.
fn without_secrets(line: &str, message: &str) -> (String, String) {
    let lower = line.to_lowercase();
    let key = lower.split('=').next().unwrap_or_default().trim_end();
    let is_named =
        ["redis", "pass", "token"].iter().any(|word| key.contains(word)) && !key.ends_with("_file");
    let has_login = lower.contains("redis:") || lower.contains("rediss:") || lower.contains("password =");
    if !is_named && !has_login {
        return (line.to_owned(), message.to_owned());
    }
    let is_key = |key: &&str| key.chars().all(|each| each.is_alphanumeric() || "_-. ".contains(each));
    let shown = line.split_once('=').map(|(key, _)| key).filter(is_key).map(|key| format!("{key}= …"));
    // Serde repeats a value that has the wrong type.
    let message = match message.rsplit_once(", expected ").filter(|_| message.starts_with("invalid ")) {
        Some((_, expected)) => format!("this has the wrong type; expected {expected}"),
        None => message.to_owned(),
    };
    (shown.unwrap_or_else(|| "…".to_owned()), message)
}
