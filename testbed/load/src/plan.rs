//! The command line: where the calls go, and how many.

use std::net::SocketAddr;
use std::time::Duration;

const MOST_CALLS: f64 = 5_000_000.0;
const MOST_SECONDS: f64 = 3600.0;

pub struct Plan {
    pub caller: SocketAddr,
    pub callee: SocketAddr,
    pub first_hop: SocketAddr,
    /// Each begins when the one before has placed its last call.
    pub phases: Vec<Phase>,
}

pub struct Phase {
    pub rate: f64,
    pub seconds: f64,
    pub hold: Duration,
    pub from: u64,
    pub callers: u64,
    pub to: u64,
    pub is_mixed: bool,
}

impl Plan {
    pub fn parse(words: &[String]) -> Result<Self, String> {
        let [caller, callee, first_hop, phases @ ..] = words else { return Err("too few arguments".into()) };
        let phases: Vec<_> = phases.iter().map(|phase| Phase::parse(phase)).collect::<Result<_, _>>()?;
        if phases.iter().map(|phase| phase.rate * phase.seconds).sum::<f64>() > MOST_CALLS {
            return Err(format!("a run may have {MOST_CALLS} calls at most"));
        }
        Ok(Self {
            caller: loopback(caller)?,
            callee: loopback(callee)?,
            first_hop: loopback(first_hop)?,
            phases,
        })
    }
}

impl Phase {
    fn parse(text: &str) -> Result<Self, String> {
        let mut phase = Self {
            rate: 0.0,
            seconds: 0.0,
            hold: Duration::ZERO,
            from: 442_079_460_123,
            callers: 1,
            to: 441_614_960_123,
            is_mixed: false,
        };
        for setting in text.split(',') {
            phase.set(setting).ok_or_else(|| format!("{setting:?} is not a setting, or is out of range"))?;
        }
        Ok(phase)
    }

    fn set(&mut self, setting: &str) -> Option<()> {
        let (key, value) = setting.split_once('=')?;
        let up_to = |most| value.parse().ok().filter(|number: &f64| (0.0..=most).contains(number));
        let whole = || value.parse().ok().filter(|number| (1..10_u64.pow(15)).contains(number));
        match key {
            "rate" => self.rate = up_to(MOST_CALLS)?,
            "seconds" => self.seconds = up_to(MOST_SECONDS)?,
            "hold" => self.hold = Duration::from_secs_f64(up_to(MOST_SECONDS)?),
            "from" => self.from = whole()?,
            "callers" => self.callers = whole()?,
            "to" => self.to = whole()?,
            "mixed" => self.is_mixed = up_to(1.0)? > 0.0,
            _ => return None,
        }
        Some(())
    }

    pub fn calls(&self) -> usize {
        (self.rate * self.seconds).round() as usize
    }
}

fn loopback(text: &str) -> Result<SocketAddr, String> {
    let address = text.parse().ok().filter(|address: &SocketAddr| address.ip().is_loopback());
    address.ok_or_else(|| format!("{text:?} is not a loopback address with a port, like 127.0.0.1:5060"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_bounded_run_on_loopback_is_planned() {
        let parse = |line: &str| Plan::parse(&line.split(' ').map(String::from).collect::<Vec<_>>()).is_ok();
        assert!(parse("127.0.0.1:1 127.0.0.1:2 [::1]:3 rate=10,seconds=1"));
        assert!(!parse("127.0.0.1:1 127.0.0.1:2 192.0.2.1:3 rate=10,seconds=1"));
        for phase in ["rate=inf", "seconds=NaN", "hold=-1", "callers=0", "rate=1000000,seconds=6", "speed=1"]
        {
            assert!(!parse(&format!("127.0.0.1:1 127.0.0.1:2 127.0.0.1:3 {phase}")), "{phase}");
        }
    }
}
