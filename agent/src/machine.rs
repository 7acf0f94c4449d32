//! L3: which machine this is, and which network it is on. Only keyed hashes of either are kept.

use std::fs;

/// The installation's identifier or, without one, the host's name.
pub fn identity() -> String {
    let files = ["/etc/machine-id", "/var/lib/dbus/machine-id", "/proc/sys/kernel/hostname"];
    let texts = files.into_iter().filter_map(|file| fs::read_to_string(file).ok());
    texts.map(|text| text.trim().to_owned()).find(|text| !text.is_empty()).unwrap_or_default()
}

/// The default route's interface and gateway. Nothing is sent to find them.
pub fn network() -> Option<String> {
    let table = |name: &str| fs::read_to_string(format!("/proc/net/{name}")).unwrap_or_default();
    default_route(&table("route")).or_else(|| default_route_v6(&table("ipv6_route")))
}

fn default_route(table: &str) -> Option<String> {
    table.lines().find_map(|line| match *line.split_whitespace().collect::<Vec<_>>() {
        [interface, "00000000", gateway, ..] => Some(format!("{interface} {gateway}")),
        _ => None,
    })
}

fn default_route_v6(table: &str) -> Option<String> {
    table.lines().find_map(|line| match *line.split_whitespace().collect::<Vec<_>>() {
        [_, "00", _, _, gateway, .., interface] if interface != "lo" => {
            Some(format!("{interface} {gateway}"))
        }
        _ => None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_route_names_the_network() {
        let local = "Iface\tDestination\tGateway\tFlags\nwlan0\t000200C0\t00000000\t0001\n";
        assert_eq!(default_route(local), None);
        let routed = format!("{local}wlan0\t00000000\t010200C0\t0003\n");
        assert_eq!(default_route(&routed).as_deref(), Some("wlan0 010200C0"));
        let v6 = "00 00 00 00 00 ffffffff 1 0 00200200 lo\n00 00 00 00 fe8001 400 1 0 3 eth0\n";
        assert_eq!(default_route_v6(v6).as_deref(), Some("eth0 fe8001"));
    }
}
