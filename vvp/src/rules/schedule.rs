//! The `c_ical` constraint: iCalendar fragments (RFC 5545) that say when a delegation may be used.

use std::ops::Range;
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use chrono::{DateTime, NaiveDate, NaiveDateTime, TimeZone};
use rrule::{Frequency, RRule, RRuleSet, Tz, Unvalidated};

const DAY: i64 = 86_400;
/// How far ahead one expansion looks.
const HORIZON: i64 = 7 * DAY;
const MOST_EVENTS: usize = 32;
/// Recurrences are counted from their start, so this bounds the work: over 50 years of daily hours.
const MOST_OCCURRENCES: usize = 20_000;

/// Whether a schedule allows a time, from the best answer to the worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Allowed {
    Yes,
    /// Yes, at a `LOCATION`.
    AtAPlace,
    Unreadable(Why),
    No,
}

type Why = &'static str;

/// Any one of several events. Their occurrences are worked out a week at a time.
pub(super) struct Schedule {
    fragments: Vec<String>,
    week: ArcSwapOption<Week>,
}

struct Week {
    span: Range<i64>,
    answers: Vec<(Range<i64>, Allowed)>,
}

impl Schedule {
    pub fn read<'a>(fragments: impl Iterator<Item = &'a str>) -> Self {
        let fragments = fragments.filter(|fragment| !fragment.trim().is_empty());
        Self {
            fragments: fragments.take(MOST_EVENTS).map(str::to_owned).collect(),
            week: ArcSwapOption::empty(),
        }
    }

    pub fn allows(&self, now: i64) -> Allowed {
        let known = self.week.load_full().filter(|week| week.span.contains(&now));
        let week = known.unwrap_or_else(|| {
            let week = Arc::new(self.expand(now.saturating_sub(DAY)..now.saturating_add(HORIZON)));
            self.week.store(Some(week.clone()));
            week
        });
        let answers = week.answers.iter().filter(|(period, _)| period.contains(&now));
        answers.map(|(_, answer)| *answer).min().unwrap_or(Allowed::No)
    }

    fn expand(&self, span: Range<i64>) -> Week {
        let (mut answers, mut budget) = (Vec::new(), MOST_OCCURRENCES);
        for fragment in &self.fragments {
            match Event::read(fragment).and_then(|event| event.periods(&span, &mut budget)) {
                Ok(periods) => answers.extend(periods),
                Err(why) => answers.push((span.clone(), Allowed::Unreadable(why))),
            }
        }
        Week { span, answers }
    }
}

#[derive(Default)]
struct Event {
    start: Option<DateTime<Tz>>,
    all_day: bool,
    end: Option<DateTime<Tz>>,
    duration: Option<i64>,
    rule: Option<String>,
    extra: Vec<DateTime<Tz>>,
    /// Each is one instant or one whole day.
    except: Vec<Range<i64>>,
    located: bool,
}

impl Event {
    fn read(fragment: &str) -> Result<Self, Why> {
        let unfolded =
            fragment.replace("\r\n", "\n").replace("\n ", "").replace("\n\t", "").to_ascii_uppercase();
        let (mut event, mut in_time_zone) = (Self::default(), false);
        let mut lines: Vec<_> = unfolded
            .lines()
            .map(str::trim)
            .filter(|line| {
                in_time_zone = (in_time_zone || *line == "BEGIN:VTIMEZONE") && *line != "END:VTIMEZONE";
                !in_time_zone && !line.is_empty()
            })
            .collect();
        // The others take their time zone from the start.
        lines.sort_by_key(|line| !line.starts_with("DTSTART"));
        lines.into_iter().try_for_each(|line| event.add(line))?;
        let limits_something = event.start.or(event.end).is_some() || event.located;
        if limits_something { Ok(event) } else { Err("it has no DTSTART") }
    }

    fn add(&mut self, line: &str) -> Result<(), Why> {
        let (head, value) = line.split_once(':').ok_or("a line has no colon")?;
        let named = head.split(';').find_map(|parameter| parameter.strip_prefix("TZID="));
        let zone = named.map_or(Ok(self.start.map_or(Tz::UTC, |start| start.timezone())), time_zone);
        match head.split(';').next().unwrap_or_default() {
            "DTSTART" => {
                self.all_day = is_date(value);
                let start = time(value, zone?)?;
                set_once(&mut self.start, start)
            }
            "DTEND" => set_once(&mut self.end, time(value, zone?)?),
            "DURATION" => set_once(&mut self.duration, duration(value).ok_or("DURATION cannot be read")?),
            "RRULE" => set_once(&mut self.rule, value.to_owned()),
            "RDATE" => {
                value.split(',').try_for_each(|value| time(value, zone?).map(|extra| self.extra.push(extra)))
            }
            "EXDATE" => value.split(',').try_for_each(|value| {
                let from = time(value, zone?)?.timestamp();
                self.except.push(from..from + if is_date(value) { DAY } else { 1 });
                Ok(())
            }),
            "LOCATION" => {
                self.located |= !value.is_empty();
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// The occurrences that touch `span`.
    fn periods(&self, span: &Range<i64>, budget: &mut usize) -> Result<Vec<(Range<i64>, Allowed)>, Why> {
        let answer = if self.located { Allowed::AtAPlace } else { Allowed::Yes };
        let recurs = self.rule.is_some() || !self.extra.is_empty();
        let Some(start) = self.start else {
            let period = i64::MIN..self.end.map_or(i64::MAX, |end| end.timestamp());
            return if recurs { Err("it recurs without a DTSTART") } else { Ok(vec![(period, answer)]) };
        };
        let length = self
            .end
            .map(|end| end.timestamp() - start.timestamp())
            .or(self.duration)
            .or(self.all_day.then_some(DAY));
        let length = length.or((!recurs).then_some(i64::MAX)).ok_or("it recurs without a DTEND")?;
        let rule = self.rule.as_deref().map(|rule| recurrence(rule, start)).transpose()?;
        let ruled = rule.iter().flatten().take_while(|from| from.timestamp() < span.end);
        let mut periods = Vec::new();
        for from in rule.is_none().then_some(start).into_iter().chain(self.extra.iter().copied()).chain(ruled)
        {
            *budget = budget.checked_sub(1).ok_or("it recurs too often")?;
            let period = from.timestamp()..from.timestamp().saturating_add(length);
            if period.end > span.start && !self.except.iter().any(|except| except.contains(&period.start)) {
                periods.push((period, answer));
            }
        }
        Ok(periods)
    }
}

fn recurrence(text: &str, start: DateTime<Tz>) -> Result<RRuleSet, Why> {
    const UNREADABLE: Why = "RRULE cannot be read";
    // The library would read an UNTIL without a Z in this machine's time zone.
    let (until, parts): (Vec<_>, Vec<_>) = text.split(';').partition(|part| part.starts_with("UNTIL="));
    let mut rule: RRule<Unvalidated> = parts.join(";").parse().map_err(|_| UNREADABLE)?;
    if let Some(until) = until.first().and_then(|part| part.strip_prefix("UNTIL=")) {
        let last = if is_date(until) {
            time(&format!("{until}T235959"), start.timezone())
        } else {
            time(until, start.timezone())
        };
        rule = rule.until(last?.with_timezone(&Tz::UTC));
    }
    let finer_than_hours = matches!(rule.get_freq(), Frequency::Minutely | Frequency::Secondly);
    if finer_than_hours || rule.get_by_second().len() > 1 || rule.get_by_minute().len() > 4 {
        return Err("it recurs too often");
    }
    Ok(rule.build(start).map_err(|_| UNREADABLE)?.limit())
}

fn set_once<T>(place: &mut Option<T>, value: T) -> Result<(), Why> {
    place.replace(value).map_or(Ok(()), |_| Err("a property is repeated"))
}

fn time_zone(name: &str) -> Result<Tz, Why> {
    let known =
        chrono_tz::TZ_VARIANTS.iter().find(|zone| zone.name().eq_ignore_ascii_case(name.trim_matches('"')));
    known.map(|zone| Tz::Tz(*zone)).ok_or("its TZID is not an IANA time zone")
}

fn is_date(value: &str) -> bool {
    !value.contains('T')
}

fn time(value: &str, zone: Tz) -> Result<DateTime<Tz>, Why> {
    let (value, zone) = value.strip_suffix('Z').map_or((value, zone), |value| (value, Tz::UTC));
    let local = match value.len() {
        8 => NaiveDate::parse_from_str(value, "%Y%m%d").ok().map(NaiveDateTime::from),
        15 => NaiveDateTime::parse_from_str(value, "%Y%m%dT%H%M%S").ok(),
        _ => None,
    };
    local.and_then(|local| zone.from_local_datetime(&local).earliest()).ok_or("a time cannot be read")
}

fn duration(value: &str) -> Option<i64> {
    let parts = value.strip_prefix('P')?.split_inclusive(['W', 'D', 'H', 'M', 'S']);
    parts.map(|part| part.trim_start_matches('T')).try_fold(0_i64, |total, part| {
        let units = [('W', 7 * DAY), ('D', DAY), ('H', 3600), ('M', 60), ('S', 1)];
        let (count, unit) =
            units.into_iter().find_map(|(letter, unit)| Some((part.strip_suffix(letter)?, unit)))?;
        total.checked_add(i64::from(count.parse::<u32>().ok()?) * unit)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const OFFICE: &str = "DTSTART;TZID=Europe/London:20260105T090000\nDTEND;TZID=Europe/London:20260105T170000\n\
                          RRULE:FREQ=WEEKLY;BYDAY=MO,TU,WE,TH,FR";

    fn allows(fragments: &[&str], time: &str) -> Allowed {
        Schedule::read(fragments.iter().copied())
            .allows(DateTime::parse_from_rfc3339(time).unwrap().timestamp())
    }

    #[test]
    fn office_hours_follow_summer_time() {
        for (time, answer) in [
            ("2026-01-07T08:30:00Z", Allowed::No),
            ("2026-01-07T16:59:59Z", Allowed::Yes),
            ("2026-06-03T08:00:00Z", Allowed::Yes),
            ("2026-06-03T16:00:00Z", Allowed::No),
            ("2026-06-06T12:00:00Z", Allowed::No),
            ("2025-12-31T12:00:00Z", Allowed::No),
        ] {
            assert_eq!(allows(&[OFFICE], time), answer, "{time}");
            assert_eq!(allows(&[&OFFICE.to_lowercase().replace('\n', "\r\n")], time), answer, "{time}");
        }
    }

    #[test]
    fn exceptions_extra_dates_and_limits_count() {
        let (wednesday, saturday) = ("2026-06-03T12:00:00Z", "2026-06-06T12:00:00Z");
        for (more, time, answer) in [
            ("\nEXDATE;TZID=Europe/London:20260603T090000", wednesday, Allowed::No),
            ("\nEXDATE;VALUE=DATE:20260602,20260603", wednesday, Allowed::No),
            ("\nRDATE:20260606T080000Z", saturday, Allowed::Yes),
            (";UNTIL=20260603", wednesday, Allowed::Yes),
            (";UNTIL=20260602T235959Z", wednesday, Allowed::No),
            (";COUNT=10", wednesday, Allowed::No),
            ("\nLOCATION:https://meet.example/1", wednesday, Allowed::AtAPlace),
            ("\nBEGIN:VTIMEZONE\nDTSTART:19700329T010000\nEND:VTIMEZONE\nSUMMARY:x", wednesday, Allowed::Yes),
        ] {
            assert_eq!(allows(&[&format!("{OFFICE}{more}")], time), answer, "{more}");
        }
    }

    #[test]
    fn any_one_event_is_enough() {
        let once = "DTSTART:20260606T110000Z\nDURATION:PT1H30M";
        assert_eq!(allows(&["nonsense", OFFICE, once], "2026-06-06T12:29:00Z"), Allowed::Yes);
        assert_eq!(allows(&[OFFICE, once], "2026-06-06T12:30:00Z"), Allowed::No);
    }

    #[test]
    fn what_cannot_be_read_or_bounded_allows_nothing() {
        for fragment in [
            "weekdays",
            "SUMMARY:always",
            "RRULE:FREQ=DAILY",
            "DTSTART;TZID=Mars/Olympus:20260105T090000",
            "DTSTART:19700101T000000Z\nDURATION:PT1S\nRRULE:FREQ=SECONDLY",
            "DTSTART:19700101T000000Z\nDURATION:PT1H\nRRULE:FREQ=HOURLY",
        ] {
            assert!(
                matches!(allows(&[fragment], "2026-06-03T12:00:00Z"), Allowed::Unreadable(_)),
                "{fragment}"
            );
        }
    }

    #[test]
    fn a_later_week_is_expanded_when_it_comes() {
        let schedule = Schedule::read([OFFICE].into_iter());
        let monday_noon = DateTime::parse_from_rfc3339("2026-06-01T12:00:00Z").unwrap().timestamp();
        for day in 0..30 {
            assert_eq!(schedule.allows(monday_noon + day * DAY) == Allowed::Yes, day % 7 < 5, "day {day}");
        }
    }

    #[test]
    fn only_32_events_of_a_calendar_count() {
        let mut events = vec![OFFICE; 32];
        events.push("DTSTART:20260606T110000Z\nDURATION:PT1H");
        assert_eq!(allows(&events[1..], "2026-06-06T11:30:00Z"), Allowed::Yes);
        assert_eq!(allows(&events, "2026-06-06T11:30:00Z"), Allowed::No);
    }
}
