//! Takes telephone numbers out of a line.

use serde_json::Value;
use vouchline_receipt::sha256_hex;

/// A run of digits that could be a subscriber's number.
const SHORTEST_NUMBER: usize = 7;
/// These hold keys, hashes and times, whose digits are nobody's number.
const KEPT: [&str; 6] = ["time", "signer", "party", "dossier", "evd", "passport_sha256"];

pub(super) fn apply(line: &mut Value) {
    let Some(fields) = line.as_object_mut() else { return };
    // A passport holds the numbers. Its digest still ties a copy of it to this line.
    if let Some(Value::String(passport)) = fields.get_mut("passport").map(Value::take) {
        fields.insert("passport_sha256".into(), sha256_hex(passport.as_bytes()).into());
        if fields.get("status").is_some_and(|status| status == "valid") {
            let evd = super::claims(&passport).and_then(|mut claims| claims.get_mut("evd").map(Value::take));
            fields.insert("evd".into(), evd.into());
        }
    }
    let ending = |name: &str| {
        let number = fields.get(name)?.as_str()?.trim_start_matches('+');
        number.get(number.len().saturating_sub(SHORTEST_NUMBER)..).map(str::to_owned)
    };
    let endings: Vec<_> = ["orig", "dest"].into_iter().filter_map(ending).collect();
    for (name, value) in fields.iter_mut().filter(|(name, _)| !KEPT.contains(&name.as_str())) {
        match name.as_str() {
            "orig" | "dest" => hide(value, &|_| true),
            // It must stay fit to look a call up by, so it loses only this call's numbers.
            "call_id" => hide(value, &|run| endings.iter().any(|ending| run.contains(ending))),
            _ => hide(value, &|run| run.len() >= SHORTEST_NUMBER),
        }
    }
}

fn hide(value: &mut Value, is_number: &dyn Fn(&str) -> bool) {
    match value {
        Value::String(text) => {
            let is_digit = |each: char| each.is_ascii_digit();
            let piece = |piece: &str| {
                let (run, rest) = piece.split_at(piece.trim_end_matches(|each| !is_digit(each)).len());
                if is_number(run) { masked(run) + rest } else { piece.to_owned() }
            };
            *text = text.split_inclusive(|each| !is_digit(each)).map(piece).collect();
        }
        Value::Array(items) => items.iter_mut().for_each(|item| hide(item, is_number)),
        Value::Object(fields) => fields.values_mut().for_each(|item| hide(item, is_number)),
        _ => {}
    }
}

/// Keeps the last two digits, and up to four at the front, as long as five are hidden.
pub fn masked(digits: &str) -> String {
    let shown = digits.len().saturating_sub(5);
    let (front, back) = (shown.saturating_sub(2).min(4), digits.len() - shown.min(2));
    digits
        .char_indices()
        .map(|(index, digit)| if (front..back).contains(&index) { '*' } else { digit })
        .collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn numbers_go_from_every_field_that_may_hold_one() {
        let mut line = json!({
            "call_id": "1699999999-02079460123@sbc", "orig": "+442079460123", "dest": "+6834001",
            "detail": "é +441134960456 is not in +442079460100..+442079460199 at 2026-06-03", "notes": ["tel:7946012"],
            "passport": "a.b.c",
        });
        apply(&mut line);
        let expected = json!({
            "call_id": "1699999999-0207*****23@sbc", "orig": "+4420******23", "dest": "+*****01",
            "detail": "é +4411******56 is not in +4420******00..+4420******99 at 2026-06-03", "notes": ["tel:*****12"],
            "passport": null, "passport_sha256": sha256_hex(b"a.b.c"),
        });
        assert_eq!(line, expected);
    }
}
