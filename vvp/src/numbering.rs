//! Reads the numbers in SIP and tel URIs, in international or national form.

use std::sync::Arc;

use percent_encoding::percent_decode_str;
use phonenumber::metadata::DATABASE;
use regex::Regex;
use serde::{Deserialize, Deserializer, de};

use crate::{Error, Number};

/// The `[numbers]` table: how to read a number that has no `+`.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NumberPlan {
    #[serde(deserialize_with = "region")]
    region: Option<Arc<Region>>,
}

impl NumberPlan {
    /// Reads a SIP user part or a tel subscriber, still with its escapes, separators and parameters.
    /// A user name or a short extension gives `None`.
    pub fn read(&self, user_part: &str) -> Option<Number> {
        if user_part.starts_with('+')
            && let Some(number) = Number::international(user_part)
        {
            return Some(number);
        }
        let unescaped = percent_decode_str(user_part).decode_utf8().ok()?;
        let dialled = unescaped.split(';').next()?.trim();
        // A service code or a technical prefix must not turn a number into a user name, which is ignored.
        if !dialled.bytes().all(|byte| byte.is_ascii_digit() || b"+*#-.() ".contains(&byte)) {
            return None;
        }
        let digits: String = dialled.chars().filter(char::is_ascii_digit).collect();
        let as_written = Number::international(&digits)?;
        if dialled.trim_start_matches('(').starts_with('+') {
            return Some(as_written);
        }
        let national = self.region.as_ref().and_then(|region| region.read(&digits));
        // No country code starts with 0, so 00 can only be the usual exit code.
        national.or_else(|| Number::international(digits.strip_prefix("00")?)).or(Some(as_written))
    }

    /// As [`read`](Self::read), for a place where a user name is ignored. A `+` makes a number whatever letters follow
    /// (RFC 8224, section 8.3), or one letter would turn the check off. So do digits before a pause or an extension.
    /// Other letters make a name, since trunks are known by names like `1234567t0`.
    pub fn read_leniently(&self, user_part: &str) -> Option<Number> {
        self.read(user_part).or_else(|| {
            let unescaped = percent_decode_str(user_part).decode_utf8_lossy();
            let dialled = unescaped.split(';').next()?.trim();
            if let Some(dialled) = dialled.strip_prefix('+') {
                return Number::international(&dialled.replace(|each: char| !each.is_ascii_digit(), ""));
            }
            let is_pause = |each: char| "pwx,".contains(each.to_ascii_lowercase());
            let (number, _) = dialled.split_once(is_pause)?;
            self.read(number).and(self.read(&dialled.replace(is_pause, "")))
        })
    }
}

/// One country's dialling rules. They are compiled when the configuration is read, so that no call waits
/// for the numbering database or for the lock around its patterns.
#[derive(Debug)]
struct Region {
    country_code: u16,
    exit_code: Option<Regex>,
    trunk_prefix: Option<Regex>,
    /// What some countries put in place of the trunk prefix, in terms of its groups.
    replacement: Option<String>,
    significant: Regex,
    needs_trunk_prefix: bool,
}

impl Region {
    fn load(code: &str) -> Result<Self, Error> {
        let unknown = || {
            Error(format!(
                "{code:?} is not a region: use a two-letter country code, such as \"GB\" or \"US\""
            ))
        };
        let rules = DATABASE.by_id(&code.trim().to_ascii_uppercase()).ok_or_else(unknown)?;
        let prefix = |pattern: &str| Regex::new(&format!("(?x)^(?:{pattern})")).map_err(|_| unknown());
        let trunk_prefix = rules.national_prefix_for_parsing().map(|regex| regex.as_str());
        let significant = rules.descriptors().general().national_number().as_str();
        Ok(Self {
            country_code: rules.country_code(),
            exit_code: rules.international_prefix().map(|regex| prefix(regex.as_str())).transpose()?,
            trunk_prefix: trunk_prefix.or(rules.national_prefix()).map(prefix).transpose()?,
            replacement: rules.national_prefix_transform_rule().map(str::to_owned),
            significant: prefix(&format!("(?:{significant})$"))?,
            needs_trunk_prefix: rules.national_prefix().is_some() && rules.country_code() != 1,
        })
    }

    /// `None` if the digits are not in a form that this country dials.
    fn read(&self, digits: &str) -> Option<Number> {
        if let Some(exit_code) = self.exit_code.as_ref().and_then(|regex| regex.find(digits)) {
            return Number::international(digits.get(exit_code.end()..)?);
        }
        // A leading 0 cannot be international, so it is national even outside the published plan.
        let fits = |rest: &String| digits.starts_with('0') || self.significant.is_match(rest);
        let bare = || (!self.needs_trunk_prefix).then(|| digits.to_owned()).filter(fits);
        let significant = self.without_trunk_prefix(digits).filter(fits).or_else(bare)?;
        Number::international(&format!("{}{significant}", self.country_code))
    }

    fn without_trunk_prefix(&self, digits: &str) -> Option<String> {
        let found = self.trunk_prefix.as_ref()?.captures(digits)?;
        let prefix = found.get(0).filter(|prefix| !prefix.is_empty())?;
        let mut significant = String::new();
        if let (Some(replacement), Some(Some(_))) = (&self.replacement, found.iter().last()) {
            found.expand(replacement, &mut significant);
        }
        Some(significant + digits.get(prefix.end()..)?)
    }
}

fn region<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Arc<Region>>, D::Error> {
    let region = Region::load(&String::deserialize(deserializer)?).map_err(de::Error::custom)?;
    Ok(Some(Arc::new(region)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(region: &str, user_part: &str) -> String {
        let plan = NumberPlan { region: Region::load(region).ok().map(Arc::new) };
        plan.read(user_part).map_or_else(|| "none".into(), |number| number.to_string())
    }

    #[test]
    fn numbers_are_read_as_they_are_dialled() {
        for (region, user_part, number) in [
            ("", "+442079460123", "+442079460123"),
            ("", "%2B44-20-7946.0123;npdi;rn=+4412", "+442079460123"),
            ("", "442079460123", "+442079460123"),
            ("", "00442079460123", "+442079460123"),
            ("GB", "(020)7946-0123", "+442079460123"),
            ("gb", "0012125550123", "+12125550123"),
            ("GB", "442079460123", "+442079460123"),
            ("GB", "12125550123", "+12125550123"),
            ("US", "2125550123", "+12125550123"),
            ("US", "12125550123", "+12125550123"),
            ("US", "011442079460123", "+442079460123"),
            ("US", "442079460123", "+442079460123"),
            ("DE", "03012345678", "+493012345678"),
            ("DE", "442079460123", "+442079460123"),
            ("IT", "0212345678", "+390212345678"),
            ("ES", "912345678", "+34912345678"),
            ("AR", "0111523456789", "+5491123456789"),
        ] {
            assert_eq!(read(region, user_part), number, "{user_part} in {region}");
        }
    }

    #[test]
    fn names_and_extensions_are_not_numbers() {
        for user_part in ["", "alice", "trunk-4420794601", "2001", "112", "012345", "+", "%ff"] {
            assert_eq!(read("GB", user_part), "none", "{user_part}");
        }
    }

    #[test]
    fn an_odd_dial_string_is_still_a_number_so_that_it_mismatches() {
        for user_part in ["01134960999", "1234#441134960999", "99999999999999441134960999"] {
            assert_ne!(read("", user_part), "none", "{user_part}");
        }
    }
}
