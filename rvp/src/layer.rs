//! The names of layers.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::SettingError;

const STANDARD: [&str; 9] = ["L1", "L2", "L2a", "L2b", "L2c", "L3", "L4", "L5", "L6"];
const MAX_CUSTOM_NAME: usize = 32;

/// One of the draft's layers, or `Lx-` and a name. It is safe in a header or a log.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Layer(Cow<'static, str>);

impl Layer {
    /// The rhythm of typing.
    pub const KEYSTROKE: Self = Self(Cow::Borrowed("L1"));
    /// The platform's check of a face or a finger.
    pub const BIOMETRIC: Self = Self(Cow::Borrowed("L2"));
    /// The machine and its network.
    pub const DEVICE: Self = Self(Cow::Borrowed("L3"));
    /// The voice.
    pub const VOCAL: Self = Self(Cow::Borrowed("L4"));
    /// Habits.
    pub const BEHAVIOURAL: Self = Self(Cow::Borrowed("L5"));
    /// The predicted next action.
    pub const AIRLOCK: Self = Self(Cow::Borrowed("L6"));

    /// The name as tokens write it.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether the name starts with `Lx-`.
    pub fn is_custom(&self) -> bool {
        self.0.starts_with("Lx-")
    }
}

impl TryFrom<String> for Layer {
    type Error = SettingError;

    fn try_from(name: String) -> Result<Self, SettingError> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
        let is_name = |rest: &str| (1..=MAX_CUSTOM_NAME).contains(&rest.len()) && rest.bytes().all(is_plain);
        if STANDARD.contains(&name.as_str()) || name.strip_prefix("Lx-").is_some_and(is_name) {
            return Ok(Self(name.into()));
        }
        Err(SettingError("a layer is L1 to L6, or Lx- and up to 32 letters, digits, dashes or underscores"))
    }
}

impl FromStr for Layer {
    type Err = SettingError;

    fn from_str(name: &str) -> Result<Self, SettingError> {
        name.to_owned().try_into()
    }
}

impl fmt::Display for Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
