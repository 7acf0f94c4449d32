//! Credentials, their registries, edges and schemas.

use serde_json::{Value, json};
use vouchline_keri::{Anchor, Credential, CredentialError, Schema, SchemaError, Stream};

use crate::forge::*;

/// A credential, and all that shows its issuance.
pub struct Issued {
    pub icp: Event,
    pub anchor: Event,
    pub vcp: Value,
    pub iss: Value,
    pub acdc: Value,
}

impl Issued {
    pub fn new(registry: Value, credential: Value) -> Self {
        let icp = inception();
        let vcp = json!({
            "v": "KERI", "t": "vcp", "d": "", "i": "", "ii": icp.aid(), "s": "0", "c": ["NB"], "bt": "0", "b": [],
            "n": format!("A{}", &digest("keripy 1.1 writes this nonce as a seed")[1..]),
        });
        let vcp = sealed(merged(vcp, registry), &["d", "i"]);
        let acdc = acdc(merged(json!({"ri": vcp["i"]}), credential));
        let iss = if vcp["c"] == json!(["NB"]) {
            json!({"v": "KERI", "t": "iss", "d": "", "i": acdc["d"], "s": "0", "ri": vcp["i"], "dt": "2026"})
        } else {
            json!({"v": "KERI", "t": "bis", "d": "", "i": acdc["d"], "ii": vcp["i"], "s": "0", "ra": seal_of(&vcp)})
        };
        let iss = sealed(iss, &["d"]);
        Self { anchor: icp.interact(json!([seal_of(&vcp), seal_of(&iss)])), icp, vcp, iss, acdc }
    }

    pub fn text(&self) -> String {
        format!("{}{}{}{}", all(&[&self.icp, &self.anchor]), self.vcp, self.iss, self.acdc)
    }

    /// `None` if the issuer's log fails.
    pub fn verify(&self, stream: &Stream) -> Option<Result<Anchor, CredentialError>> {
        let issuer = history_in(stream, &self.icp.aid(), None).ok()?;
        Some(
            stream
                .credential(&said_of(&self.acdc))
                .and_then(|found| stream.issuance(&found)?.sealed_in(&issuer)),
        )
    }

    #[track_caller]
    fn assert_refused(&self, text: &str, why: &str) {
        let error = self.verify(&stream(text)).unwrap().unwrap_err().to_string();
        assert!(error.contains(why), "{error}");
    }
}

pub fn acdc(changes: Value) -> Value {
    let attributes = sealed(json!({"d": "", "i": digest("holder"), "name": "Crédit"}), &["d"]);
    let json = json!({"v": "ACDC", "d": "", "i": inception().aid(), "ri": null, "s": digest("schema"), "a": attributes});
    sealed(merged(json, changes), &["d"])
}

pub fn parse(acdc: &Value) -> Result<Credential, CredentialError> {
    stream(&acdc.to_string()).credential(&said_of(acdc))
}

#[test]
fn a_credential_is_issued_in_a_plain_or_a_backed_registry() {
    for registry in [json!({}), json!({"c": []})] {
        let issued = Issued::new(registry, json!({}));
        assert_eq!(issued.verify(&stream(&issued.text())).unwrap().unwrap().sn, 1);
    }
}

#[test]
fn each_missing_part_is_named() {
    let issued = Issued::new(json!({}), json!({}));
    let without = |part: &Value| issued.text().replace(&part.to_string(), "");
    issued.assert_refused(&without(&issued.acdc), "is not in the stream");
    issued.assert_refused(&without(&issued.vcp), "lacks the inception of its registry");
    issued.assert_refused(&without(&issued.iss), "lacks its issuance");
    for (kept, why) in [(&issued.vcp, "its issuance is not sealed"), (&issued.iss, "its registry")] {
        let anchor = issued.icp.interact(json!([seal_of(kept)]));
        issued.assert_refused(&issued.text().replace(&issued.anchor.full(), &anchor.full()), why);
    }
}

#[test]
fn a_strangers_registry_or_log_issues_nothing() {
    let stranger = incept(&[7], &[8], json!({}));
    let issued = Issued::new(json!({"ii": stranger.aid()}), json!({}));
    issued.assert_refused(&issued.text(), "belongs to");

    let issued = Issued::new(json!({}), json!({}));
    let sealed_by_stranger =
        read(&stranger, &all(&[&stranger, &stranger.interact(issued.anchor.json["a"].clone())]));
    let issuance = stream(&issued.text()).issuance(&parse(&issued.acdc).unwrap()).unwrap();
    assert!(issuance.sealed_in(&sealed_by_stranger.unwrap()).is_err());
}

#[test]
fn a_recovery_voids_an_issuance() {
    let issued = Issued::new(json!({}), json!({}));
    issued.assert_refused(&(issued.text() + &issued.icp.rotate(&[2], &[3], json!({})).full()), "not sealed");
}

#[test]
fn forged_copies_beside_the_real_ones_change_nothing() {
    let issued = Issued::new(json!({}), json!({}));
    let altered = issued.acdc.to_string().replace("Crédit", "Débits");
    let other_issuance = sealed(merged(issued.iss.clone(), json!({"dt": "1999"})), &["d"]);
    let other_owner = merged(issued.vcp.clone(), json!({"ii": digest("thief")}));
    let both = stream(&format!("{altered}{other_issuance}{other_owner}{}", issued.text()));
    assert!(issued.verify(&both).unwrap().is_ok());
    assert_eq!(both.credential(&said_of(&issued.acdc)).unwrap().attributes()["name"], "Crédit");
    issued.assert_refused(&issued.text().replace("Crédit", "Débits"), "altered");
}

#[test]
fn a_compact_credential_is_judged_only_with_its_sections_disclosed() {
    let attributes = acdc(json!({}))["a"].clone();
    let compact = acdc(json!({"a": attributes["d"], "r": digest("rules")}));
    assert!(matches!(parse(&compact), Err(CredentialError::Unsupported { .. })));
    assert!(matches!(parse(&acdc(json!({"e": digest("edges")}))), Err(CredentialError::Unsupported { .. })));

    let disclose = |section: Value| sealed(merged(compact.clone(), json!({"a": section})), &[]);
    let both = stream(&format!("{compact}{}", disclose(attributes.clone())));
    assert_eq!(both.credential(&said_of(&compact)).unwrap().attributes()["name"], "Crédit");
    let lie = merged(attributes, json!({"name": "Other"}));
    for section in [lie.clone(), sealed(lie, &["d"])] {
        assert!(matches!(parse(&disclose(section)), Err(CredentialError::Invalid { .. })));
    }
}

#[test]
fn an_edge_needs_the_right_schema_and_unless_ni2i_the_right_holder() {
    let held = |holder: Value| parse(&acdc(json!({"a": {"i": holder}}))).unwrap();
    let (ours, theirs, nobodys) =
        (held(json!(inception().aid())), held(json!(digest("them"))), held(Value::Null));
    let cases = [
        (&ours, json!({"o": "I2I", "s": digest("schema")}), true),
        (&ours, json!({"s": digest("another schema")}), false),
        (&theirs, json!({}), false),
        (&theirs, json!({"o": "DI2I"}), false),
        (&theirs, json!({"o": ["NI2I", "I2I"]}), false),
        (&theirs, json!({"o": "NI2I"}), true),
        (&nobodys, json!({}), true),
    ];
    for (target, edge, holds) in cases {
        let edge = merged(json!({"n": target.said()}), edge);
        let source = parse(&acdc(json!({"e": {"d": digest("block"), "x": edge}}))).unwrap();
        assert_eq!(source.check_edge(&source.edges()[0], target).is_ok(), holds, "{edge}");
    }
    assert!(matches!(
        parse(&acdc(json!({"a": {"i": "not an identifier"}}))),
        Err(CredentialError::Invalid { .. })
    ));
}

#[test]
fn edge_groups_are_flattened_and_the_dossier_is_what_nothing_cites() {
    let leaves = ["one", "two"].map(|name| acdc(json!({"a": {"name": name}})));
    let edges = json!({"group": {"o": "OR", "x": {"n": leaves[0]["d"]}, "y": [{"n": leaves[1]["d"]}]}});
    let root = acdc(json!({"e": edges}));
    let labels: Vec<_> = parse(&root).unwrap().edges().iter().map(|edge| edge.label.clone()).collect();
    assert_eq!(labels, ["x", "y"]);

    let forged = merged(acdc(json!({"e": {"x": {"n": root["d"]}}})), json!({"d": digest("wrong")}));
    assert_eq!(stream(&format!("{}{forged}{root}{}", leaves[0], leaves[1])).uncited(), [said_of(&root)]);
}

#[test]
fn a_schema_is_known_by_its_content_in_any_formatting() {
    let json = sealed(json!({"$id": "", "title": "Crédit", "type": "object"}), &["$id"]);
    let schema = Schema::parse(format!("{json:#}").replace('é', "\\u00e9").as_bytes()).unwrap();
    assert_eq!((schema.json(), schema.said().as_str()), (&json, json["$id"].as_str().unwrap()));
    assert_eq!(Schema::seal(json.clone()).unwrap().said(), schema.said());
    let altered = json.to_string().replace("object", "string");
    assert!(matches!(Schema::parse(altered.as_bytes()), Err(SchemaError::Altered(_))));
    assert!(matches!(Schema::parse(b"[1]"), Err(SchemaError::Malformed)));
}

#[test]
fn a_schema_may_hold_numbers_as_python_writes_them() {
    let blank = "#".repeat(44);
    let compact = format!(r#"{{"$id":"{blank}","title":"a \" b \\","multipleOf":1e-05}}"#);
    let said = digest(&compact);
    let published = compact.replace(&blank, &said).replace(',', ",\n  ");
    assert_eq!(Schema::parse(published.as_bytes()).unwrap().said().as_str(), said);
    for altered in [published.replace("1e-05", "1e-06"), published.replace(" b ", "b")] {
        assert!(matches!(Schema::parse(altered.as_bytes()), Err(SchemaError::Altered(_))));
    }
}
