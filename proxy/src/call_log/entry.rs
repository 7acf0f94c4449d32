//! One event of a call, and its line. The line is written by hand, since `serde_json` looks at a passport's bytes one by
//! one.

use std::time::SystemTime;

use serde::Serialize;
use vouchline_vvp::{Human, Number, Verdict};

use super::{FORMAT_VERSION, timestamp};

pub struct Entry<'a> {
    pub time: SystemTime,
    pub event: Event,
    pub call_id: &'a str,
    /// `caller` or `callee`: whose passport it is.
    pub side: &'static str,
    /// The peer at that side's end.
    pub peer: &'a str,
    pub orig: Option<Number>,
    pub dest: Option<Number>,
    pub verdict: Option<&'a Verdict>,
    /// What a later token came to. The first is part of the verdict.
    pub human: Option<&'a Human>,
    pub passport: Option<&'a str>,
    pub dossier: Option<&'a str>,
    pub elapsed_us: u64,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Event {
    Signed,
    Verdict,
    /// A later token about the far end's person, or the lack of one.
    Human,
    /// An H2H object went from that side's agent to the other's.
    H2h,
}

impl Entry<'_> {
    /// Appends one JSON object.
    pub(super) fn write(&self, out: &mut Vec<u8>) -> serde_json::Result<()> {
        value(out, r#"{"v":"#, &FORMAT_VERSION)?;
        text(out, r#","time":"#, Some(&timestamp(self.time)))?;
        value(out, r#","event":"#, &self.event)?;
        text(out, r#","call_id":"#, Some(self.call_id))?;
        text(out, r#","side":"#, Some(self.side))?;
        text(out, r#","peer":"#, Some(self.peer))?;
        value(out, r#","orig":"#, &self.orig)?;
        value(out, r#","dest":"#, &self.dest)?;
        if let Some(verdict) = self.verdict {
            // Its fields join ours, so its braces go.
            let start = out.len();
            value(out, "", verdict)?;
            out[start] = b',';
            out.pop();
        }
        if let Some(human) = self.human {
            value(out, r#","human":"#, human)?;
        }
        text(out, r#","passport":"#, self.passport)?;
        text(out, r#","dossier":"#, self.dossier)?;
        value(out, r#","elapsed_us":"#, &self.elapsed_us)?;
        out.push(b'}');
        Ok(())
    }
}

fn value(out: &mut Vec<u8>, label: &str, value: &impl Serialize) -> serde_json::Result<()> {
    out.extend_from_slice(label.as_bytes());
    serde_json::to_writer(out, value)
}

fn text(out: &mut Vec<u8>, label: &str, text: Option<&str>) -> serde_json::Result<()> {
    // No early exit, so that the compiler checks many bytes at a time.
    let is_plain = |text: &&str| {
        text.bytes().fold(true, |plain, byte| plain & (byte >= b' ') & (byte != b'"') & (byte != b'\\'))
    };
    let Some(plain) = text.filter(is_plain) else { return value(out, label, &text) };
    out.extend_from_slice(label.as_bytes());
    out.push(b'"');
    out.extend_from_slice(plain.as_bytes());
    out.push(b'"');
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_line_is_what_serde_writes_whatever_its_text_holds() {
        for odd in ('\0'..='\u{ff}').chain(['\u{2028}', '\u{1f4de}']) {
            let (text, verdict, mut line) = (format!("a{odd}b"), Verdict::absent(), Vec::new());
            let entry = Entry {
                time: SystemTime::UNIX_EPOCH,
                event: Event::Verdict,
                call_id: &text,
                side: "caller",
                peer: &text,
                orig: "+442079460123".parse().ok(),
                dest: None,
                verdict: Some(&verdict),
                human: None,
                passport: Some(&text),
                dossier: None,
                elapsed_us: 7,
            };
            entry.write(&mut line).unwrap();
            let expected = json!({
                "v": 1, "time": "1970-01-01T00:00:00.000Z", "event": "verdict", "call_id": text, "side": "caller",
                "peer": text, "orig": "+442079460123", "dest": null, "status": "absent", "reason": null,
                "detail": null, "signer": null, "unchecked": [], "passport": text, "dossier": null, "elapsed_us": 7,
            });
            assert_eq!(String::from_utf8(line).unwrap(), expected.to_string());
        }
    }
}
