//! A trunk whose proxy signs for the sandbox's bank, and a clinic that signs outside it.

use std::time::SystemTime;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::Value;
use tokio::runtime::Runtime;
use vouchline_testbed::Sandbox;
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
