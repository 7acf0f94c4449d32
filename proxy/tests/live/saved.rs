//! Files as people save and type them give what clean ones give, or a message that names the cause.

use std::process::Command;

use crate::device::{DEVICES, code};
use crate::phone::connect;
use crate::proxy::Proxy;
use crate::tls::Authority;
use crate::trunk::{CALLEE, CALLER, Extra, Trunk};
use crate::world::{BANK, CLINIC, World, verdict};

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// Whether a command succeeds in the proxy's folder, and all that it says.
fn run(proxy: &Proxy, words: &str) -> (bool, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_vouchline"));
    let output = command.current_dir(proxy.path("")).args(words.split(' ')).output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

fn check(proxy: &Proxy, config: &str) -> (bool, String) {
    proxy.write("checked.toml", config);
    run(proxy, "check --config checked.toml")
}

#[test]
fn words_in_any_case_and_numbers_from_a_web_page_mean_the_same() {
    let (_world, mut trunk) = World::start(Extra::default());
    trunk.proxy.reload(|config| {
        let numbers = config.lines().find(|line| line.starts_with("numbers = ")).unwrap();
        let config = config.replace(numbers, "numbers = ['\u{202a}+44\u{a0}20 7946\u{2011}0123\u{202c}']");
        config.replace("\"inside\"", "\"Inside \"\nmode = 'RELAY'").replace("\"vetting\"", "\"Vetting\"")
            + "[policy]\nreject = ['ABSENT']\nemergency_numbers = ['1\u{2013}10']\n"
    });
    trunk.pbx.invite(BANK, CLINIC, &[]);
    assert!(trunk.carrier.expect("INVITE").get("Identity").ends_with("ppt=vvp"));
    trunk.carrier.invite(CLINIC, BANK, &[]);
    trunk.carrier.expect("428 INVITE");
    trunk.carrier.invite(CLINIC, "110", &[]);
    assert_eq!(verdict(&trunk.pbx.expect("INVITE")), "ABSENT");
}

#[test]
fn a_line_that_only_looks_right_is_explained() {
    let proxy = Proxy::new();
    for (config, cause) in [
        ("[log]\ncalls =\u{a0}'a'", "no-break"),
        ("[log]\ncalls = “a”", "curly quotes"),
        ("\n```toml\n[log]", "Markdown"),
    ] {
        let (is_sound, said) = check(&proxy, config);
        assert!(!is_sound && said.contains("line 2: ") && said.contains(cause), "{said}");
    }
    assert!(!check(&proxy, "[log]\ncall = 'Zoë’s'").1.contains("curly"));
    let listeners = |count| format!("[sip]\nlisten = {:?}", vec!["udp://127.0.0.1:0"; count]);
    assert!(check(&proxy, &listeners(256)).1.contains("over 255 listeners"));
}

#[test]
fn keys_and_certificates_may_be_indented_and_in_utf16_and_times_in_any_form() {
    let proxy = Proxy::new();
    Authority::new().install(&proxy);
    proxy.write("receipts.pem", vouchline_receipt::SigningKey::generate_pem().unwrap());
    for name in ["cert.pem", "key.pem", "ca.pem", "receipts.pem"] {
        proxy.write(name, utf16(&format!("  {}", proxy.read(name).replace('\n', " \n  "))));
    }
    let tables = "[tls]\ncert_file = 'cert.pem'\nkey_file = 'key.pem'\nca_file = 'ca.pem'\n[fetch]\nca_file = 'ca.pem'\n\
                  [receipts]\nkey_file = 'receipts.pem'\nissuer = 'us'\ncalibrated_until = ";
    for time in ["2030-01-01T00:00:00Z", "'2030-01-01 00:00:00+0100 '"] {
        let (is_sound, said) = check(&proxy, &format!("{tables}{time}").replace('\n', "\r"));
        assert!(is_sound, "{said}");
    }
    assert!(check(&proxy, &format!("{tables}2030-01-01")).1.contains("with its zone"));
}

#[test]
fn a_log_a_secret_and_a_list_of_devices_survive_an_editor() {
    let (_world, Trunk { proxy, mut pbx, mut carrier }) =
        World::start(Extra { tables: DEVICES, ..Extra::default() });
    pbx.invite(CALLER, CALLEE, &[]);
    connect(&mut pbx, &mut carrier);
    proxy.log(1);
    code(&proxy, "+44\u{a0}20 7946\u{2011}0123");
    let commands =
        ["log show calls.jsonl", "log key --config config.toml", "devices list --config config.toml"];
    let before = commands.map(|words| run(&proxy, words));
    assert!(before.iter().all(|(succeeds, _)| *succeeds) && before[2].1.contains(BANK), "{before:?}");

    proxy.write("wide.jsonl", utf16(&proxy.read("calls.jsonl")));
    proxy.write("calls.jsonl", format!("\u{feff}{}", proxy.read("calls.jsonl").replace('\n', " \r\n")));
    for name in ["vouchline.secret", "devices.json"] {
        proxy.write(name, utf16(&proxy.read(name)));
    }
    assert_eq!(commands.map(|words| run(&proxy, words)), before);
    assert!(run(&proxy, "log show wide.jsonl").1.contains("is UTF-16"));
}

#[test]
fn a_line_of_the_log_over_4_mib_is_passed_over() {
    let proxy = Proxy::new();
    let line = |id: &str, padding| {
        format!(
            r#"{{"v":1,"time":"2026-06-03T14:00:00Z","event":"signed","call_id":"{id}"{}}}"#,
            " ".repeat(padding)
        )
    };
    proxy.write("long.jsonl", [line("first", 4 << 20), line("second", 0)].join("\n"));
    let said = run(&proxy, "log show --json long.jsonl").1;
    assert!(
        said.contains("long.jsonl:1: passed over") && said.contains("second") && !said.contains("first"),
        "{said}"
    );
}

#[test]
fn a_schema_file_that_does_not_count_is_named() {
    let (world, Trunk { proxy, .. }) = World::start(Extra::default());
    let schema = world.sandbox.schema(vouchline_testbed::Role::Brand).json().to_string();
    std::fs::create_dir(proxy.path("schemas")).unwrap();
    proxy.write("schemas/wide.json", utf16(&schema));
    proxy.write("schemas/edited.json", schema.replace("vcard", "vCard"));
    proxy.write("schemas/large.json", schema + &" ".repeat(1 << 20));
    let said = check(
        &proxy,
        &proxy.read("config.toml").replace("[trust]\n", "[trust]\nschema_dirs = ['schemas']\n"),
    )
    .1;
    assert!(said.contains("edited.json is passed over: the schema's content does not match"), "{said}");
    assert!(
        said.contains("large.json is passed over: it is over 1 MiB") && !said.contains("wide.json"),
        "{said}"
    );
}
