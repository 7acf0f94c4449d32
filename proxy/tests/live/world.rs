//! A trunk whose proxy signs for the sandbox's bank, and a clinic that signs outside it.

use std::time::SystemTime;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};
use tokio::runtime::Runtime;
use vouchline_testbed::{Draft, Role, Sandbox};
use vouchline_vvp::{Citation, Signer, SigningKey};

use crate::phone::{SDP, with_sdp};
use crate::text::Text;
use crate::trunk::{Extra, Trunk};

pub const BANK: &str = "+442079460123";
pub const CLINIC: &str = "+441614960123";

pub struct World {
    pub sandbox: Sandbox,
    clinic: Signer,
    _runtime: Runtime,
}

impl World {
    pub fn start(extra: Extra<'_>) -> (Self, Trunk) {
        let runtime = Runtime::new().unwrap();
        let sandbox = runtime.block_on(Sandbox::start()).unwrap();
        let (bank, clinic, trunk) = (sandbox.bank(), sandbox.clinic(), Trunk::new());
        trunk.proxy.write("bank.key", &bank.signer.key);
        let tables = format!(
            "{}\n[[identities]]\nnumbers = [{:?}]\nkey_file = \"bank.key\"\nkid = {:?}\nevd = {:?}\n\
             [numbers]\nregion = \"GB\"\n[verify]\nbudget_ms = 20000\nrefresh_seconds = 1\n{}",
            sandbox.trust_config(),
            bank.numbers,
            bank.signer.kid,
            bank.evd,
            extra.tables
        );
        let citation = Citation {
            kid: clinic.signer.kid,
            evd: clinic.evd,
            card: clinic.card,
            goal: None,
            call_reason: None,
        };
        let clinic = Signer::new(SigningKey::from_text(&clinic.signer.key).unwrap(), citation).unwrap();
        (Self { sandbox, clinic, _runtime: runtime }, trunk.start(Extra { tables: &tables, ..extra }))
    }

    /// Has the clinic sign with this card from now on, under a new brand credential and dossier.
    pub fn rebrand(&mut self, card: &[String], call_reason: Option<&str>) {
        let (sandbox, clinic) = (&self.sandbox, self.sandbox.clinic());
        let brand = Draft::new(Role::Brand, &sandbox.roots().brand).to(&clinic.party.aid);
        let brand = sandbox.issue(brand.attributes(json!({"vcard": card}))).unwrap();
        let dossier = Draft::new(Role::Dossier, &clinic.party.aid)
            .edge("vetting", &clinic.credentials.vetting, Some("NI2I"))
            .edge("tnalloc", &clinic.credentials.allocation, Some("I2I"))
            .edge("delsig", &clinic.credentials.delegation, Some("NI2I"))
            .edge("bownr", &brand, Some("NI2I"));
        let citation = Citation {
            evd: sandbox.publish(&sandbox.issue(dossier).unwrap()).unwrap(),
            card: card.to_vec(),
            call_reason: call_reason.map(str::to_owned),
            ..self.clinic.citation().clone()
        };
        self.clinic = Signer::new(SigningKey::from_text(&clinic.signer.key).unwrap(), citation).unwrap();
    }

    /// The clinic's Identity header for a call between these numbers.
    pub fn identity(&self, orig: &str, dest: &str) -> String {
        let token = self.clinic.caller(orig.parse().unwrap(), &[dest.parse().unwrap()], SystemTime::now());
        format!("Identity: {}", self.clinic.identity_header(&token))
    }

    /// The response with the clinic's passport for this Call-ID.
    pub fn signed(&self, response: &Text, call_id: &str) -> Text {
        let token = self.clinic.callee(call_id, response.cseq(), SystemTime::now());
        with_sdp(response, &SDP.replace("m=", &format!("a=callee-passport:{token};type=vvp\r\nm=")))
    }
}

pub fn claims(token: &str) -> Value {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(token.split('.').nth(1).unwrap()).unwrap()).unwrap()
}

pub fn callee_passport(text: &Text) -> Option<&str> {
    text.0.lines().find_map(|line| line.strip_prefix("a=callee-passport:"))
}

/// `X-VVP-Status` and `X-VVP-Error`, on one line.
pub fn verdict(text: &Text) -> String {
    [text.all("X-VVP-Status"), text.all("X-VVP-Error")].concat().join(" ")
}
