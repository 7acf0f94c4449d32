//! Prints verdicts, for people or as JSON.

use std::collections::HashMap;
use std::io::{self, Write};
use std::time::SystemTime;

use anyhow::Result;
use chrono::{DateTime, SecondsFormat, Utc};
use serde_json::json;
use vouchline_vvp::{Number, Outcome, Reason, Status, Verdict};

use crate::judge::JudgedCall;
use crate::text::printable;

pub struct Report {
    is_json: bool,
    /// Held back until it is known whether it is the only call.
    first: Option<JudgedCall>,
    counts: HashMap<Status, u64>,
    made: Option<SystemTime>,
    /// A passport failed as one would that lost or gained characters.
    looks_garbled: bool,
}

impl Report {
    pub fn new(is_json: bool) -> Self {
        Self { is_json, first: None, counts: HashMap::new(), made: None, looks_garbled: false }
    }

    pub fn add(&mut self, call: JudgedCall) -> Result<()> {
        *self.counts.entry(call.status()).or_default() += 1;
        self.made = self.made.or(call.made);
        self.looks_garbled |= [&call.caller, &call.callee]
            .iter()
            .any(|end| matches!(end.reason(), Some(Reason::PassportMalformed | Reason::SignatureInvalid)));
        if self.total() == 1 {
            self.first = Some(call);
            return Ok(());
        }
        for call in self.first.take().into_iter().chain([call]) {
            self.print(&call, true)?;
        }
        Ok(())
    }

    /// Whether something was verified and all of it is valid.
    pub fn finish(&self, is_capture: bool) -> Result<bool> {
        let count = |status| self.counts.get(&status).copied().unwrap_or(0);
        let (valid, invalid, undecided) =
            (count(Status::Valid), count(Status::Invalid), count(Status::Indeterminate));
        match (&self.first, self.total()) {
            (Some(only), _) => self.print(only, is_capture)?,
            (None, 0) => {
                eprintln!("No call begins in this trace. Start capturing before the call is placed.")
            }
            (None, total) if !self.is_json => writeln!(
                io::stdout(),
                "{total} calls: {valid} valid, {invalid} invalid, {undecided} indeterminate, {} without a passport",
                count(Status::Absent)
            )?,
            (None, _) => {}
        }
        if self.looks_garbled && !is_capture {
            eprintln!(
                "hint: a passport fails like this too if the text cut it or broke it up, as tcpdump and ngrep do \
                 with a message that spans packets. If you have a capture, give that."
            );
        }
        if let Some(made) = self.made {
            eprintln!(
                "hint: a saved message is judged as of now. Give the time of the call, from your own records, with \
                 --at. The passport claims --at {}",
                rfc3339(made, SecondsFormat::Secs)
            );
        }
        Ok(valid > 0 && invalid + undecided == 0)
    }

    fn total(&self) -> u64 {
        self.counts.values().sum()
    }

    fn print(&self, call: &JudgedCall, is_listed: bool) -> io::Result<()> {
        let JudgedCall { call_id, orig, dest, caller, callee, .. } = call;
        let time = call.time.map(|time| rfc3339(time, SecondsFormat::Millis));
        let out = &mut io::stdout().lock();
        if self.is_json && is_listed {
            let line = json!({"call_id": call_id, "time": time, "orig": orig, "dest": dest, "caller": caller, "callee": callee});
            return writeln!(out, "{line}");
        }
        if self.is_json {
            return writeln!(out, "{}", json!({"caller": caller, "callee": callee}));
        }
        let number =
            |number: &Option<Number>| number.map_or("(no number)".into(), |number| number.to_string());
        let when = time.map(|time| format!(" at {time}")).unwrap_or_default();
        writeln!(
            out,
            "Call from {} to {}{when}, Call-ID {}",
            number(orig),
            number(dest),
            printable(call_id)
        )?;
        for (end, verdict) in [("Caller", caller), ("Callee", callee)] {
            writeln!(out, "  {end}: {}", headline(verdict))?;
            // Among many calls, the steps of the valid ones would bury the rest.
            if self.total() == 1 || verdict.status() != Status::Valid {
                print_steps(out, verdict)?;
            }
            print_cautions(out, verdict)?;
        }
        if self.total() > 1 { writeln!(out) } else { Ok(()) }
    }
}

fn headline(verdict: &Verdict) -> String {
    let status = verdict.status().to_string().to_uppercase();
    match (verdict.party(), verdict.reason()) {
        (Some(party), _) => {
            let brand = verdict.brand().map(|brand| format!(", {}", brand.name)).unwrap_or_default();
            let lei = party.lei.as_ref().map(|lei| format!(", LEI {lei}")).unwrap_or_default();
            printable(&format!("{status}{brand}{lei}"))
        }
        (None, Some(reason)) => format!("{status}, {reason}"),
        (None, None) => format!("{status}, no VVP passport"),
    }
}

fn print_steps(out: &mut impl Write, verdict: &Verdict) -> io::Result<()> {
    for step in verdict.steps() {
        let mark = match step.outcome {
            Outcome::Passed => "ok",
            Outcome::Failed => "FAILED",
            Outcome::Undecided => "UNSURE",
            Outcome::Skipped => "-",
        };
        writeln!(out, "{}", format!("    {mark:<8}{:<48}{}", step.name, step.section).trim_end())?;
        if let Some(detail) = verdict.detail().filter(|_| step.decisive) {
            writeln!(out, "            {detail}")?;
        }
    }
    let party = verdict.party().map(|party| party.aid.as_str());
    for (label, value) in [("party", party), ("signer", verdict.signer()), ("dossier", verdict.dossier())] {
        value.map_or(Ok(()), |value| writeln!(out, "    {label:<8}{}", printable(value)))?;
    }
    Ok(())
}

fn print_cautions(out: &mut impl Write, verdict: &Verdict) -> io::Result<()> {
    if let Some(human) = verdict.human() {
        let grounds = human.reason().map_or_else(|| human.methods().join(" "), str::to_owned);
        let line =
            format!("    person  {}, confidence {:.2} {grounds}", human.resolution(), human.confidence());
        writeln!(out, "{}", printable(line.trim_end()))?;
    }
    if !verdict.unchecked().is_empty() {
        let constraints = printable(&verdict.unchecked().join(", "));
        writeln!(out, "    note    These constraints could not be checked: {constraints}")?;
    }
    verdict.notes().iter().try_for_each(|note| writeln!(out, "    note    {}", printable(note)))
}

fn rfc3339(time: SystemTime, precision: SecondsFormat) -> String {
    DateTime::<Utc>::from(time).to_rfc3339_opts(precision, true)
}
