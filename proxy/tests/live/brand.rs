//! The brand on the phone.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use sha2::{Digest, Sha256};

use crate::phone::listen;
use crate::text::Text;
use crate::trunk::{CALLER, Extra, Trunk};
use crate::world::{BANK, CLINIC, World, verdict};

const NAMED: &str = "<data:>;purpose=jcard;verified=\"true\"";
const PICTURE: &[u8] = b"a picture";

fn start() -> (World, Trunk) {
    World::start(Extra { pbx: "show_brand = true", ..Extra::default() })
}

fn card(url: &str) -> [String; 2] {
    [
        "ORG:Example \"Clinic\"".to_owned(),
        format!("LOGO;HASH=sha256-{:x};VALUE=URI:{url}", Sha256::digest(PICTURE)),
    ]
}

fn call(world: &World, trunk: &mut Trunk, headers: &[&str]) -> Text {
    trunk.carrier.invite(CLINIC, BANK, &[&[world.identity(CLINIC, BANK).as_str()], headers].concat());
    trunk.pbx.expect("INVITE")
}

#[test]
fn a_valid_call_shows_its_name_its_checked_logo_and_its_reason() {
    let (mut world, mut trunk) = start();
    let url = world.sandbox.serve("logo.png", PICTURE.into());
    world.rebrand(&card(&url), Some("Your \"results\"\r\nX: y"));
    for _ in 0..2 {
        let invite = call(
            &world,
            &mut trunk,
            &["Call-Info: <https://b.example/x.png>;purpose=icon, <cid:1>;purpose=info"],
        );
        let from = format!(
            "\"Example \\\"Clinic\\\"\" <sip:{CLINIC}@a.example;verstat=TN-Validation-Passed>;tag=alice"
        );
        assert_eq!(invite.get("From"), from);
        let digest = STANDARD_NO_PAD.encode(Sha256::digest(PICTURE));
        let logo = format!("<{url}>;purpose=icon;verified=\"true\";integrity=\"sha256-{digest}\"");
        let reason = "<data:>;purpose=jcard;call-reason=\"Your \\\"results\\\"��X: y\"";
        assert_eq!(invite.all("Call-Info"), ["<cid:1>;purpose=info", NAMED, &logo, reason]);
    }
    assert_eq!(world.sandbox.requests().iter().filter(|asked| **asked == url).count(), 1);
}

#[test]
fn a_reason_is_cut_at_64_characters() {
    let (mut world, mut trunk) = start();
    let url = world.sandbox.serve("logo.png", PICTURE.into());
    world.rebrand(&card(&url), Some(&"é".repeat(65)));
    let reason = format!("<data:>;purpose=jcard;call-reason=\"{}\"", "é".repeat(64));
    assert_eq!(call(&world, &mut trunk, &[]).all("Call-Info").last(), Some(&&*reason));
}

#[test]
fn a_logo_that_was_swapped_or_may_not_be_fetched_is_left_out() {
    let (mut world, mut trunk) = start();
    // Only 127.0.0.1 is in [fetch] allow.
    let forbidden = std::net::TcpListener::bind("127.0.0.2:0").unwrap();
    let urls = [
        world.sandbox.serve("logo.png", b"another".into()),
        format!("http://{}/", forbidden.local_addr().unwrap()),
    ];
    for url in urls {
        world.rebrand(&card(&url), None);
        let invite = call(&world, &mut trunk, &[]);
        assert_eq!((verdict(&invite).as_str(), invite.get("X-VVP-Brand-Logo")), ("VALID", ""));
        assert_eq!(invite.all("Call-Info"), [NAMED]);
        trunk.proxy.wait_for_output(&format!("the logo \"{url}\" is not shown"));
    }
    forbidden.set_nonblocking(true).unwrap();
    assert!(forbidden.accept().is_err());
}

#[test]
fn a_silent_logo_host_holds_a_call_only_for_its_budget() {
    let (mut world, mut trunk) = World::start(Extra::default());
    let silent = listen();
    world.rebrand(&card(&format!("http://{}/", silent.local_addr().unwrap())), None);
    let unasked = call(&world, &mut trunk, &[]);
    assert!(unasked.get("From").starts_with('<') && unasked.all("Call-Info").is_empty());
    trunk.proxy.reload(|config| {
        config
            .replace("side = \"inside\"", "side = \"inside\"\nshow_brand = true")
            .replace("budget_ms = 20000", "budget_ms = 100")
            .replace("[fetch]", "[fetch]\ntimeout_ms = 60000")
    });
    // The fetch outlasts the phone's patience, so only the budget can let this call through.
    let invite = loop {
        let invite = call(&world, &mut trunk, &[]);
        if verdict(&invite) != "INDETERMINATE timeout" {
            break invite;
        }
    };
    assert_eq!((verdict(&invite).as_str(), invite.all("Call-Info")), ("VALID", vec![NAMED]));
}

#[test]
fn only_the_proven_number_gets_the_name_and_a_private_caller_none() {
    let (world, mut trunk) = start();
    let asserted =
        format!("P-Asserted-Identity: verstat=x Other Bank <sip:{CLINIC}@a.example>, tel:{CLINIC}");
    let invite = trunk.carrier.compose(CALLER, BANK, &[&world.identity(CLINIC, BANK), &asserted]);
    let invite = invite.with(&["Remote-Party-ID: \"Other Bank\" <sip:1@a.example>"]);
    trunk.carrier.send(&invite.replace("From: <", "From: \"Other Bank\" <"));
    let invite = trunk.pbx.expect("INVITE");
    assert!(!invite.0.contains("Other Bank"));
    let named = |uri: String| format!("\"Example Clinic\" <{uri};verstat=TN-Validation-Passed>");
    assert_eq!(
        invite.get("P-Asserted-Identity"),
        [named(format!("sip:{CLINIC}@a.example")), named(format!("tel:{CLINIC}"))].join(", ")
    );
    assert_eq!(invite.get("From"), format!("<sip:{CALLER}@a.example;verstat=No-TN-Validation>;tag=alice"));

    let private = call(&world, &mut trunk, &["Privacy: critical; id"]);
    assert!(private.get("From").starts_with('<') && private.all("Call-Info").is_empty());
}

#[test]
fn nothing_from_outside_stays_verified_in_a_request_or_a_response() {
    let mut trunk = Trunk::with(Extra { carrier: "trust_verstat = true", ..Extra::default() });
    let claims =
        ["Call-Info: <cid:1>;purpose=icon;verified=\"true\", <data:> ; VERIFIED = true;purpose=jcard"];
    let left = ["<cid:1>;purpose=icon, <data:> ;purpose=jcard"];
    trunk.carrier.invite(CLINIC, BANK, &claims);
    assert_eq!(trunk.pbx.expect("INVITE").all("Call-Info"), left);
    trunk.pbx.invite(BANK, CLINIC, &[]);
    let ringing = trunk.carrier.expect("INVITE").reply(180, "bob", trunk.carrier.at);
    trunk.carrier.send(&ringing.with(&claims));
    assert_eq!(trunk.pbx.expect("180 INVITE").all("Call-Info"), left);
}

#[test]
fn a_redirect_carries_the_brand_too() {
    let (world, mut trunk) =
        World::start(Extra { carrier: "mode = \"redirect\"\nshow_brand = true", ..Extra::default() });
    trunk.carrier.invite(CLINIC, BANK, &[&world.identity(CLINIC, BANK)]);
    let moved = trunk.carrier.expect("302 INVITE");
    assert!(moved.get("P-Asserted-Identity").starts_with("\"Example Clinic\" <tel:"));
    assert_eq!(
        moved.all("Call-Info"),
        [NAMED, "<https://clinic.example/logo.png>;purpose=icon;verified=\"true\""]
    );
}
