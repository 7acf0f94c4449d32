//! The hash chain. A line ends with its number, the hash of the line before, and the hash of all that.

use std::io::Write;

use sha2::{Digest, Sha256};

const SEQ: &[u8] = b",\"seq\":";
const PREV: &[u8] = b",\"prev\":\"";
const HASH: &[u8] = b",\"hash\":\"";
/// Marks the first line of a file, so that the loss of a file's head shows.
const OPENS: &[u8] = b",\"opens\":true";

/// SHA-256 in hex.
pub type Hash = [u8; 64];

/// The end of a chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    pub seq: u64,
    pub hash: Hash,
}

/// A line whose hash holds.
#[derive(Debug)]
pub struct Link {
    pub head: Head,
    pub prev: Hash,
    pub opens_file: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Flaw {
    /// It does not end as a chained line does.
    Damaged,
    Edited,
}

impl Head {
    pub const START: Self = Self { seq: 0, hash: [b'0'; 64] };

    /// Appends `object`, a JSON object that is not empty, as the next line.
    pub fn seal(&mut self, object: &[u8], opens_file: bool, out: &mut Vec<u8>) {
        let start = out.len();
        self.seq = self.seq.saturating_add(1);
        out.extend_from_slice(object.strip_suffix(b"}").unwrap_or(object));
        out.extend_from_slice(if opens_file { OPENS } else { b"" });
        out.extend_from_slice(SEQ);
        // Writing to memory cannot fail.
        _ = write!(out, "{}", self.seq);
        [PREV, &self.hash, b"\""].iter().for_each(|part| out.extend_from_slice(part));
        self.hash = hash(&out[start..]);
        [HASH, &self.hash, b"\"}\n"].iter().for_each(|part| out.extend_from_slice(part));
    }
}

pub fn read(line: &[u8]) -> Result<Link, Flaw> {
    let (link, hashed) = split(line.trim_ascii_end()).ok_or(Flaw::Damaged)?;
    if hash(hashed) == link.head.hash { Ok(link) } else { Err(Flaw::Edited) }
}

/// What a line states, and the part of it that its hash covers.
fn split(line: &[u8]) -> Option<(Link, &[u8])> {
    let (rest, &hash) = line.strip_suffix(b"\"}")?.split_last_chunk()?;
    let hashed = rest.strip_suffix(HASH)?;
    let (rest, &prev) = hashed.strip_suffix(b"\"")?.split_last_chunk()?;
    let rest = rest.strip_suffix(PREV)?;
    let (rest, digits) = rest.split_at(rest.iter().rposition(|byte| !byte.is_ascii_digit())? + 1);
    let seq = str::from_utf8(digits).ok()?.parse().ok()?;
    Some((
        Link { head: Head { seq, hash }, prev, opens_file: rest.strip_suffix(SEQ)?.ends_with(OPENS) },
        hashed,
    ))
}

fn hash(bytes: &[u8]) -> Hash {
    let digest = Sha256::digest(bytes);
    std::array::from_fn(|index| {
        let nibble = if index % 2 == 0 { digest[index / 2] >> 4 } else { digest[index / 2] & 15 };
        b"0123456789abcdef"[usize::from(nibble)]
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sealed_line_reads_back_and_no_byte_of_it_can_change() {
        let (mut head, mut line) = (Head::START, Vec::new());
        head.seal(br#"{"call_id":",\"opens\":true"}"#, false, &mut line);
        let link = read(&line).unwrap();
        assert_eq!((link.head, link.prev, link.opens_file), (head, Head::START.hash, false));
        assert_eq!(serde_json::from_slice::<serde_json::Value>(&line).unwrap()["seq"], 1);
        for index in 0..line.len() - 1 {
            let mut changed = line.clone();
            changed[index] ^= 1;
            assert!(read(&changed).is_err() && read(&line[..index]).is_err(), "{index}");
        }
    }
}
