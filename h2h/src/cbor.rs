//! Deterministic CBOR (RFC 8949, section 4.2), and maps with integer keys and nothing to spare.

use ciborium::Value;

/// The deepest object is a key in a payload.
const MAX_DEPTH: usize = 8;

/// Decodes one item that is all of `bytes`, in the only encoding that it may have.
pub fn decode(bytes: &[u8]) -> Result<Value, String> {
    match decode_first(bytes)? {
        (value, []) => Ok(value),
        (_, rest) => Err(format!("{} more bytes follow the CBOR item", rest.len())),
    }
}

/// Decodes the first item, and returns what follows it.
pub fn decode_first(bytes: &[u8]) -> Result<(Value, &[u8]), String> {
    let mut rest = bytes;
    let value =
        ciborium::de::from_reader_with_recursion_limit(&mut rest, MAX_DEPTH).map_err(
            |error| match error {
                ciborium::de::Error::Io(_) => "the CBOR is truncated",
                ciborium::de::Error::RecursionLimitExceeded => "the CBOR is nested too deeply",
                _ => "this is not well-formed CBOR",
            },
        )?;
    // The encoder writes only definite lengths and shortest forms, so a round trip shows any other.
    if bytes.strip_suffix(rest) != Some(&encode(&value)) {
        return Err("the CBOR is not deterministic: a length or a number is not in its shortest form".into());
    }
    if !has_sorted_keys(&value) {
        return Err("the CBOR is not deterministic: map keys are out of order or repeated".into());
    }
    Ok((value, rest))
}

pub fn encode(value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    // Writing a `Value` to memory has no way to fail.
    let _ = ciborium::into_writer(value, &mut bytes);
    bytes
}

/// A payload whose keys count up from 0, as all of the draft's do.
pub fn encode_fields(values: impl IntoIterator<Item = Value>) -> Vec<u8> {
    encode(&Value::Map((0u8..).map(Value::from).zip(values).collect()))
}

fn has_sorted_keys(value: &Value) -> bool {
    match value {
        Value::Map(entries) => {
            entries.iter().map(|(key, _)| encode(key)).is_sorted_by(|earlier, later| earlier < later)
                && entries.iter().all(|(key, value)| has_sorted_keys(key) && has_sorted_keys(value))
        }
        Value::Array(items) => items.iter().all(has_sorted_keys),
        Value::Tag(_, item) => has_sorted_keys(item),
        _ => true,
    }
}

/// The entries of a map that have not been read yet.
pub struct Fields(Vec<(Value, Value)>);

impl Fields {
    pub fn decode(bytes: &[u8]) -> Result<Self, String> {
        Self::of(decode(bytes)?)
    }

    pub fn of(value: Value) -> Result<Self, String> {
        value.into_map().map(Self).map_err(|_| "a CBOR map was expected".into())
    }

    pub fn optional(&mut self, key: i8) -> Option<Value> {
        let position = self.0.iter().position(|(each, _)| *each == Value::from(key))?;
        Some(self.0.remove(position).1)
    }

    /// Takes a field that `read` must accept, and otherwise says that it is not `wanted`.
    pub fn read<T>(
        &mut self,
        key: i8,
        name: &str,
        wanted: &str,
        read: impl FnOnce(Value) -> Option<T>,
    ) -> Result<T, String> {
        let value = self.optional(key).ok_or_else(|| format!("{name} (field {key}) is missing"))?;
        read(value).ok_or_else(|| format!("{name} (field {key}) is not {wanted}"))
    }

    pub fn uint(&mut self, key: i8, name: &str) -> Result<u64, String> {
        self.read(key, name, "an unsigned integer", |value| value.as_integer()?.try_into().ok())
    }

    pub fn int(&mut self, key: i8, name: &str) -> Result<i64, String> {
        self.read(key, name, "an integer", |value| value.as_integer()?.try_into().ok())
    }

    pub fn bytes(&mut self, key: i8, name: &str) -> Result<Vec<u8>, String> {
        self.read(key, name, "a byte string", |value| value.into_bytes().ok())
    }

    pub fn optional_bytes(&mut self, key: i8, name: &str) -> Result<Option<Vec<u8>>, String> {
        let bytes = self.optional(key).map(Value::into_bytes).transpose();
        bytes.map_err(|_| format!("{name} (field {key}) is not a byte string"))
    }

    pub fn array<const N: usize>(&mut self, key: i8, name: &str) -> Result<[u8; N], String> {
        self.read(key, name, &format!("{N} bytes"), |value| value.into_bytes().ok()?.try_into().ok())
    }

    /// Refuses any key that was not read.
    pub fn finish(self) -> Result<(), String> {
        match self.0.first().map(|(key, _)| key.as_integer()) {
            None => Ok(()),
            Some(Some(key)) => Err(format!("field {} is not permitted", i128::from(key))),
            Some(None) => Err("a field whose key is not an integer is not permitted".into()),
        }
    }
}
