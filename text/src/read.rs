//! Reads text files as people save them: in UTF-8 or UTF-16, with or without a byte-order mark, and with any line
//! ends. No error names the file or quotes its content.

use std::borrow::Cow;
use std::fs::File;
use std::io::{Error, ErrorKind, Read, Result};
use std::path::Path;

const MAX_FILE_BYTES: u64 = 16 << 20;

/// The text of a file, with line feeds for line ends.
pub fn read(path: &Path) -> Result<String> {
    let bytes = read_bytes(path)?;
    let bytes = decode(&bytes);
    let text = str::from_utf8(&bytes).map_err(|error| {
        let line = bytes.iter().take(error.valid_up_to()).filter(|&&byte| byte == b'\n').count() + 1;
        // DER begins with a sequence, and that with its length.
        invalid(match *bytes {
            [0x30, 0x81..=0x84, ..] | [0x30, _, 0x02, 0x01, ..] => {
                "it is DER or PKCS#12, not text; convert it to PEM with openssl".to_owned()
            }
            _ => format!("line {line} is not UTF-8; save the file as UTF-8"),
        })
    })?;
    // A file that went through two conversions has two carriage returns before each line feed.
    let separator = if text.contains('\n') { '\n' } else { '\r' };
    Ok(text.split(separator).map(|line| line.trim_end_matches('\r')).collect::<Vec<_>>().join("\n"))
}

/// As [`read`], without what indenting, or joining files that each had a byte-order mark, puts around PEM's lines.
pub fn read_pem(path: &Path) -> Result<String> {
    // A file that lacks its last line end runs into the next one.
    let text = read(path)?.replace('\u{feff}', "").replace("----------BEGIN", "-----\n-----BEGIN");
    Ok(text.lines().map(str::trim).filter(|line| !line.is_empty()).flat_map(|line| [line, "\n"]).collect())
}

/// The bytes of a file of at most 16 MiB.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_BYTES {
        return Err(invalid("it is over 16 MiB; is it the right file?".to_owned()));
    }
    Ok(bytes)
}

/// Drops a byte-order mark, and turns UTF-16 into UTF-8. Any other bytes stay as they are.
pub fn decode(bytes: &[u8]) -> Cow<'_, [u8]> {
    match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => Cow::Borrowed(rest),
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [1..=255, 0, 1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=255, 0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes),
        _ => Cow::Borrowed(bytes),
    }
}

/// Whether a stream that begins so is UTF-16, for readers that take a line at a time and so must refuse it.
pub fn is_utf16(start: &[u8]) -> bool {
    matches!(decode(start.get(..4).unwrap_or(start)), Cow::Owned(_))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Cow<'static, [u8]> {
    let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
    Cow::Owned(String::from_utf16_lossy(&units).into_bytes())
}

fn invalid(why: String) -> Error {
    Error::new(ErrorKind::InvalidData, why)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_file(content: impl AsRef<[u8]>, read: fn(&Path) -> Result<String>) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, content).unwrap();
        read(file.path()).unwrap_or_else(|error| error.to_string())
    }

    #[test]
    fn every_encoding_and_line_end_gives_the_same_text() {
        for (mark, end) in [("", "\r\n"), ("", "\r"), ("\u{feff}", "\n"), ("\u{feff}", "\r\r\n")] {
            let text = format!("{mark}name{end}Zoë 😀{end}");
            let wide = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
            for saved in [wide(u16::to_le_bytes), wide(u16::to_be_bytes), text.clone().into()] {
                assert_eq!(is_utf16(&saved), saved.contains(&0));
                assert_eq!(with_file(saved, read), "name\nZoë 😀\n");
            }
        }
    }

    #[test]
    fn pem_may_be_indented_or_joined() {
        let pem = "-----BEGIN X-----\nAAAA\n-----END X-----\n";
        let (indented, marked) =
            (format!("  {}", pem.replace('\n', " \n\n\t")), format!("\u{feff}{}", pem.trim()));
        for saved in [indented, marked] {
            assert_eq!(with_file(saved.repeat(2), read_pem), pem.repeat(2));
        }
    }

    #[test]
    fn what_is_not_text_or_is_over_16_mib_says_so() {
        assert!(with_file(b"a\nZo\xeb", read).starts_with("line 2 is not UTF-8"));
        assert!(with_file(b"\x30\x82\x01\x00", read_pem).contains("convert it to PEM"));
        assert!(read(Path::new("/dev/zero")).unwrap_err().to_string().contains("over 16 MiB"));
    }
}
