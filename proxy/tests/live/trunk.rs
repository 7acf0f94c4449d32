//! A proxy between an inside PBX and an outside carrier. All are on 127.0.0.1: the PBX is known by its port.

use crate::phone::Phone;
use crate::proxy::Proxy;

pub const CALLER: &str = "+441134960001";
pub const CALLEE: &str = "+441134960002";

pub struct Trunk {
    pub proxy: Proxy,
    pub pbx: Phone,
    pub carrier: Phone,
}

/// Lines to add to the configuration.
#[derive(Clone, Copy, Default)]
pub struct Extra<'a> {
    /// In place of UDP and TCP on 127.0.0.1.
    pub listen: &'a [&'a str],
    pub sip: &'a str,
    pub pbx: &'a str,
    pub carrier: &'a str,
    /// In place of the carrier's own UDP address.
    pub targets: &'a [&'a str],
    pub tables: &'a str,
}

impl Trunk {
    pub fn new() -> Self {
        Self { proxy: Proxy::new(), pbx: Phone::udp("127.0.0.1:0"), carrier: Phone::udp("127.0.0.1:0") }
    }

    pub fn with(extra: Extra<'_>) -> Self {
        Self::new().start(extra)
    }

    pub fn start(mut self, extra: Extra<'_>) -> Self {
        self.proxy.start(self.config(extra));
        for phone in [&self.pbx, &self.carrier] {
            phone.face(self.udp_toward(phone));
        }
        self
    }

    /// Another UDP phone of the carrier's.
    pub fn adopt(&self, phone: Phone) -> Phone {
        phone.face(self.udp_toward(&phone));
        phone
    }

    pub fn config(&self, extra: Extra<'_>) -> String {
        let Extra { listen, sip, pbx, carrier, targets, tables } = extra;
        let listen = if listen.is_empty() { &["udp://127.0.0.1:0", "tcp://127.0.0.1:0"] } else { listen };
        let (inside, outside, own) =
            (self.pbx.at, self.carrier.at.ip(), format!("udp://{}", self.carrier.at));
        let targets = if targets.is_empty() { &[own.as_str()] } else { targets };
        let trust = if tables.contains("[trust]") { "" } else { "[trust]\nschema_servers = []" };
        format!(
            "[sip]\nlisten = {listen:?}\n{sip}\n\
             [[peers]]\nname = \"pbx\"\nside = \"inside\"\nsources = [\"{inside}\"]\ntargets = [\"udp://{inside}\"]\n\
             forward_to = \"carrier\"\n{pbx}\n\
             [[peers]]\nname = \"carrier\"\nside = \"outside\"\nsources = [\"{outside}\"]\ntargets = {targets:?}\n\
             forward_to = \"pbx\"\n{carrier}\n\
             [log]\ncalls = \"calls.jsonl\"\n{trust}\n{tables}\n"
        )
    }

    fn udp_toward(&self, phone: &Phone) -> std::net::SocketAddr {
        let listener = self.proxy.address(if phone.at.is_ipv6() { "udp://[" } else { "udp" });
        (phone.at.ip(), listener.port()).into()
    }
}
