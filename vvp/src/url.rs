//! What the warm path needs from a passport's URLs, without the cost of parsing them.

use std::ops::Range;

const LONGEST_URL: usize = 2048;

/// What follows `http://` or `https://`, if `url` is such a URL.
pub(crate) fn after_scheme(url: &str) -> Option<&str> {
    let (scheme, rest) = url.split_once(':')?;
    let rest = rest.strip_prefix("//")?;
    let http = scheme.eq_ignore_ascii_case("https") || scheme.eq_ignore_ascii_case("http");
    let has_host = !rest.is_empty() && !rest.starts_with(['/', '?', '#', ':']);
    // No early exit, so that the compiler checks many bytes at a time.
    let clean = url.bytes().fold(true, |clean, byte| clean & (byte > b' ') & (byte != 0x7f));
    (http && has_host && clean && url.len() <= LONGEST_URL).then_some(rest)
}

fn path(url: &str) -> &str {
    let rest = url.split_once('/').and_then(|(_, rest)| rest.strip_prefix('/')).unwrap_or_default();
    rest.find('/').and_then(|start| rest.get(start..)).unwrap_or_default()
}

/// Where the identifier after `/oobi/` is.
pub(crate) fn oobi_identifier(url: &str) -> Option<Range<usize>> {
    const MARK: &[u8] = b"/oobi/";
    let path = path(url).as_bytes();
    let rest = path.get(path.windows(MARK.len()).position(|window| window == MARK)? + MARK.len()..)?;
    let (start, length) = (url.len() - rest.len(), rest.iter().take_while(|byte| is_base64(**byte)).count());
    (length >= 44).then_some(start..start + length)
}

/// Whether `url` is an OOBI of `aid`.
pub(crate) fn is_oobi_of(url: &str, aid: &str) -> bool {
    oobi_identifier(url).and_then(|place| url.get(place)) == Some(aid)
}

/// Whatever in the path and query has the form of a SAID, the last first.
pub(crate) fn saids(url: &str) -> impl Iterator<Item = &str> {
    let words = path(url).as_bytes().rsplit(|byte| !is_base64(*byte));
    words.filter(|word| is_said(word)).filter_map(|word| str::from_utf8(word).ok())
}

/// A digest's code, and then the two zero bits that pad it.
fn is_said(word: &[u8]) -> bool {
    matches!(
        (word.len(), word),
        (44, [b'E'..=b'I', b'A'..=b'P', ..]) | (88, [b'0', b'D'..=b'G', b'A'..=b'D', ..])
    )
}

pub(crate) fn is_base64(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() | (byte == b'-') | (byte == b'_')
}

#[cfg(test)]
mod tests {
    use super::*;

    const ID: &str = "EEpQV459CzNRCIEiHuxSe-GiyyqdUDyui9DsCdyd652J";

    #[test]
    fn only_http_urls_with_a_host_pass() {
        assert_eq!(after_scheme("HTTPS://a.example/x"), Some("a.example/x"));
        for url in
            [ID, "file:///etc/hosts", "http://", "http:///x", "http://a b/", "http://a/\r\n", "did:web:a"]
        {
            assert_eq!(after_scheme(url), None, "{url}");
        }
    }

    #[test]
    fn identifiers_are_found_in_the_path_only() {
        for tail in ["", "/witness", "/agent/EAx", "?name=a"] {
            let url = format!("http://w.example:1/v1/oobi/{ID}{tail}");
            assert_eq!(&url[oobi_identifier(&url).unwrap()], ID);
        }
        assert_eq!(oobi_identifier(&format!("http://oobi/{ID}")), None);
        for path in [format!("d/{ID}.cesr"), format!("{ID}/dossier.cesr"), format!("d?said={ID}")] {
            assert_eq!(saids(&format!("https://a.example/{path}")).collect::<Vec<_>>(), [ID]);
        }
        assert_eq!(saids(&format!("https://{ID}.example/{ID}x")).next(), None);
    }
}
