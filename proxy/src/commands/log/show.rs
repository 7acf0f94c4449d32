//! `vouchline log show`: calls as a table, CSV or JSON.

use std::io::{self, BufWriter, Write};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use vouchline_vvp::{NumberPlan, Reason};

use super::Input;
use super::line::Line;
use super::pairs::{End, Pairs, Row};
use super::reader::Reader;
use crate::call_log::{mask, timestamp};
use crate::text::{parse_time, printable};

const POLL: Duration = Duration::from_millis(200);
/// How long a live caller waits for its callee before it is shown alone.
const PAIRING: Duration = Duration::from_secs(2);
const CSV_HEADING: &str = "time,call_id,orig,dest,\
caller_status,caller_reason,caller_brand,caller_person,caller_detail,\
callee_status,callee_reason,callee_brand,callee_person,callee_detail\r\n";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Calls from or to this number: all of it with +, or any run of its digits
    #[arg(long, value_parser = number)]
    number: Option<String>,
    /// The call with this Call-ID
    #[arg(long, value_name = "ID")]
    call_id: Option<String>,
    /// Calls with an end that has one of these
    #[arg(long, value_delimiter = ',', ignore_case = true,
          value_parser = ["valid", "invalid", "indeterminate", "absent", "signed"])]
    status: Vec<String>,
    /// Calls with an end that has one of these reasons
    #[arg(long, value_delimiter = ',', hide_possible_values = true,
          value_parser = Reason::ALL.iter().map(|reason| reason.code()).collect::<Vec<_>>())]
    reason: Vec<String>,
    /// Calls that began at this time or later, like 2026-06-03T14:00:00Z
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<SystemTime>,
    /// Calls that began before this time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<SystemTime>,
    /// Go on showing calls as they are logged, through rotation
    #[arg(long, short)]
    follow: bool,
    /// Write CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Write {"caller": line, "callee": line} for each call
    #[arg(long)]
    json: bool,
}

/// Whether every line could be read.
pub(super) fn run(args: &Args) -> Result<bool> {
    let config = args.input.config()?;
    let logs = args.input.logs(config.as_ref())?;
    let plan = config.map_or_else(NumberPlan::default, |config| config.numbers);
    let dialled = args.number.as_deref().and_then(|text| plan.read(text));
    let numbers = args.number.clone().into_iter().chain(dialled.map(|number| number.to_string())).collect();
    let out = BufWriter::new(io::stdout().lock());
    let mut view = View { args, numbers, out, has_heading: false, is_sound: true };
    let mut pairs = Pairs::default();
    for (index, path) in logs.iter().enumerate() {
        let mut reader = Reader::open(path)?;
        reader.follows = args.follow && index + 1 == logs.len() && path.is_file();
        view.read(&mut reader, &mut pairs)?;
        while reader.follows {
            let may_wait = |began: SystemTime| began.elapsed().is_ok_and(|age| age < PAIRING);
            pairs.flush(may_wait, &mut |row| view.show(row))?;
            view.out.flush()?;
            std::thread::sleep(POLL);
            // Asked first, so that the old file's last lines are read.
            let is_replaced = reader.is_replaced();
            view.read(&mut reader, &mut pairs)?;
            if is_replaced {
                reader.reopen()?;
            }
        }
    }
    pairs.flush(|_| false, &mut |row| view.show(row))?;
    view.heading()?;
    view.out.flush()?;
    Ok(view.is_sound)
}

struct View<'a, W> {
    args: &'a Args,
    /// The one asked for, as it was written and as the number plan reads it.
    numbers: Vec<String>,
    out: W,
    has_heading: bool,
    is_sound: bool,
}

impl<W: Write> View<'_, W> {
    fn read(&mut self, reader: &mut Reader, pairs: &mut Pairs) -> Result<()> {
        while let Some((text, place)) = reader.next()? {
            let line = Line::read(text, place);
            self.is_sound &= line.is_some();
            if let Some(line) = line.filter(|line| self.concerns(line)) {
                let text = if self.args.json { text.to_vec() } else { Vec::new() };
                pairs.add(End { line: Line { passport: None, ..line }, text }, &mut |row| self.show(row))?;
            }
        }
        Ok(())
    }

    /// The filters that both ends of a call answer alike.
    fn concerns(&self, line: &Line) -> bool {
        let has =
            |wanted| [&line.orig, &line.dest].into_iter().flatten().any(|logged| is_number(logged, wanted));
        matches!(line.event.as_str(), "verdict" | "signed")
            && self.args.call_id.as_ref().is_none_or(|wanted| *wanted == line.call_id)
            && (self.numbers.is_empty() || self.numbers.iter().map(String::as_str).any(has))
    }

    fn show(&mut self, row: Row<'_>) -> io::Result<()> {
        let Args { status, reason, since, until, .. } = self.args;
        let lines = || row.into_iter().flatten().map(|end| &end.line);
        let Some(first) = lines().next() else { return Ok(()) };
        let any_is = |wanted: &[String], field: fn(&Line) -> &str| {
            wanted.is_empty()
                || lines().any(|line| wanted.iter().any(|each| each.eq_ignore_ascii_case(field(line))))
        };
        let is_timely =
            since.is_none_or(|since| first.time >= since) && until.is_none_or(|until| first.time < until);
        if !is_timely || !any_is(status, Line::outcome) || !any_is(reason, |line| or_empty(&line.reason)) {
            return Ok(());
        }
        self.heading()?;
        match (self.args.json, self.args.csv) {
            (true, _) => json(&mut self.out, row),
            (_, true) => csv(&mut self.out, first, row),
            _ => table(&mut self.out, first, row),
        }
    }

    fn heading(&mut self) -> io::Result<()> {
        if std::mem::replace(&mut self.has_heading, true) || self.args.json {
            return Ok(());
        }
        if self.args.csv {
            return self.out.write_all(CSV_HEADING.as_bytes());
        }
        table_row(&mut self.out, ["TIME", "FROM", "TO", "CALLER", "CALLEE", "CALL-ID"])
    }
}

fn table(out: &mut impl Write, first: &Line, row: Row<'_>) -> io::Result<()> {
    let [caller, callee] = row.map(|end| end.map_or("-", |end| end.line.outcome()));
    let [orig, dest] = [&first.orig, &first.dest].map(|number| number.as_deref().unwrap_or("-"));
    table_row(out, [&timestamp(first.time), orig, dest, caller, callee, &first.call_id])?;
    for End { line, .. } in row.into_iter().flatten() {
        let why = line.reason.as_ref().map(|reason| format!("{reason}: {}", or_empty(&line.detail)));
        let brand = line.brand.as_ref().map(|brand| brand.name.clone());
        let person = line.human.as_ref().map(|human| format!("the person is {}", human.resolution));
        for note in [why, brand, person].into_iter().flatten() {
            writeln!(out, "    {}", printable(&format!("{}: {note}", line.side)))?;
        }
    }
    Ok(())
}

fn table_row(out: &mut impl Write, cells: [&str; 6]) -> io::Result<()> {
    let [time, orig, dest, caller, callee, id] = cells.map(printable);
    writeln!(out, "{time:<24}  {orig:<16} {dest:<16} {caller:<13} {callee:<13} {id}")
}

fn json(out: &mut impl Write, row: Row<'_>) -> io::Result<()> {
    let [caller, callee] = row.map(|end| end.map_or("null".into(), |end| String::from_utf8_lossy(&end.text)));
    // JSON leaves some characters as they are that a terminal would obey.
    let escaped = |each: char| match printable(each.encode_utf8(&mut [0; 4])).starts_with(each) {
        _ if each.is_ascii_whitespace() => " ".to_owned(),
        true => each.to_string(),
        false => format!("\\u{:04x}", u32::from(each)),
    };
    let text = format!("{{\"caller\":{caller},\"callee\":{callee}}}");
    let is_plain = text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
    writeln!(out, "{}", if is_plain { text } else { text.chars().map(escaped).collect() })
}

fn csv(out: &mut impl Write, first: &Line, row: Row<'_>) -> io::Result<()> {
    let time = timestamp(first.time);
    let ends = row.into_iter().flat_map(|end| {
        end.map_or([""; 5], |End { line, .. }| {
            let brand = line.brand.as_ref().map_or("", |brand| &brand.name);
            let person = line.human.as_ref().map_or("", |human| &human.resolution);
            [line.outcome(), or_empty(&line.reason), brand, person, or_empty(&line.detail)]
        })
    });
    let call = [&time, &first.call_id, or_empty(&first.orig), or_empty(&first.dest)];
    write!(out, "{}\r\n", call.into_iter().chain(ends).map(cell).collect::<Vec<_>>().join(","))
}

/// A spreadsheet reads a cell that starts with one of these signs as a formula, unless an apostrophe comes first.
/// Where `;` parts the cells, it starts a new one in the middle of ours.
fn cell(text: &str) -> String {
    let defused = |part: &str| {
        let start = part.trim_start_matches(|each: char| each.is_whitespace() || each == '"');
        let is_formula = start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        format!("{}{}", if is_formula { "'" } else { "" }, part.replace('"', "\"\""))
    };
    format!("\"{}\"", printable(text).split(';').map(defused).collect::<Vec<_>>().join(";"))
}

fn is_number(logged: &str, wanted: &str) -> bool {
    match wanted.strip_prefix('+') {
        Some(digits) if logged.contains('*') => logged.strip_prefix('+') == Some(&mask::masked(digits)),
        Some(_) => logged == wanted,
        // A national prefix is no part of the logged number.
        None => {
            logged.contains(wanted) || (wanted.len() > 7 && logged.ends_with(wanted.trim_start_matches('0')))
        }
    }
}

fn number(text: &str) -> Result<String, String> {
    let number = text.replace([' ', '-', '.', '(', ')'], "");
    let digits = number.strip_prefix('+').unwrap_or(&number);
    let is_digits = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    if is_digits { Ok(number) } else { Err("write digits, like +442079460123 or 9460123".into()) }
}

fn or_empty(text: &Option<String>) -> &str {
    text.as_deref().unwrap_or_default()
}
