//! Reads a brand's name and logo from vCard lines (RFC 6350).

use serde::Serialize;

use crate::text::printable;

/// What to show for a verified call. Its text holds no control characters.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Brand {
    /// The card's `ORG`, else its `NICKNAME` or `FN`.
    pub name: String,
    /// The URI in the card's `LOGO`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub logo: Option<String>,
    /// The `HASH` parameter of that `LOGO`.
    #[serde(skip)]
    pub(crate) logo_hash: Option<String>,
}

/// A longer logo is an inline image, which suits neither a SIP header nor a log line.
const LONGEST_LOGO: usize = 1024;

impl Brand {
    /// `None` if the card has no name.
    pub(crate) fn from_card(card: &[impl AsRef<str>]) -> Option<Self> {
        let property = |name| card.iter().find_map(|line| parameters_and_value(line.as_ref(), name));
        let (_, name) = ["ORG", "NICKNAME", "FN"].into_iter().find_map(property)?;
        let name = if name.contains('\\') { printable(&unescape(name), 200) } else { printable(name, 200) };
        let logo = property("LOGO").filter(|(_, logo)| logo.len() <= LONGEST_LOGO);
        Some(Self {
            name,
            logo: logo.map(|(_, logo)| printable(logo, LONGEST_LOGO)),
            logo_hash: logo.and_then(|(parameters, _)| hash(parameters)).map(|hash| printable(hash, 200)),
        })
    }
}

/// `None` unless `line` is the property `name` and not empty.
fn parameters_and_value<'a>(line: &'a str, name: &str) -> Option<(&'a str, &'a str)> {
    let (property, rest) = line.split_at(line.bytes().position(|byte| byte == b':' || byte == b';')?);
    if !property.rsplit('.').next()?.eq_ignore_ascii_case(name) {
        return None;
    }
    let mut in_quotes = false;
    let colon = rest.bytes().position(|byte| {
        in_quotes ^= byte == b'"';
        byte == b':' && !in_quotes
    })?;
    rest.get(..colon).zip(rest.get(colon + 1..).map(str::trim).filter(|value| !value.is_empty()))
}

fn hash(parameters: &str) -> Option<&str> {
    let mut named = parameters.split(';').filter_map(|parameter| parameter.split_once('='));
    named
        .find(|(name, _)| name.trim().eq_ignore_ascii_case("HASH"))
        .map(|(_, hash)| hash.trim_matches(['"', ' ']))
}

fn unescape(value: &str) -> String {
    let mut chars = value.chars();
    std::iter::from_fn(|| match chars.next()? {
        '\\' => chars.next().map(|c| if c.eq_ignore_ascii_case(&'n') { ' ' } else { c }),
        c => Some(c),
    })
    .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_name_is_org_then_nickname_then_fn() {
        let name = |card: &[&str]| Brand::from_card(card).map(|brand| brand.name);
        assert_eq!(name(&["FN:F", "NICKNAME:N", "org;LANGUAGE=en:Bank\\, Ltd"]).unwrap(), "Bank, Ltd");
        assert_eq!(name(&["FN:F", "ORG:", "item1.NICKNAME:N"]).unwrap(), "N");
        assert_eq!(name(&["ORGANISER:O", "FN:F\r\nX: y"]).unwrap(), "F��X: y");
        assert_eq!(name(&["URL:https://bank.example/"]), None);
    }

    #[test]
    fn the_logo_follows_its_parameters() {
        let brand = Brand::from_card(&["ORG:B", "LOGO;HASH=\"sha256:ab\";VALUE=URI:https://b.example/l.png"]);
        let Brand { logo, logo_hash, .. } = brand.unwrap();
        assert_eq!([logo.unwrap(), logo_hash.unwrap()], ["https://b.example/l.png", "sha256:ab"]);
    }

    #[test]
    fn a_long_name_is_cut_and_a_long_logo_left_out() {
        let brand = |name, logo| {
            Brand::from_card(&[format!("ORG:{}", "é".repeat(name)), format!("LOGO:{}", "x".repeat(logo))])
                .unwrap()
        };
        assert!(brand(200, 1024).name.ends_with('é') && brand(200, 1024).logo.is_some());
        assert!(brand(201, 1025).name.ends_with('…') && brand(201, 1025).logo.is_none());
    }
}
