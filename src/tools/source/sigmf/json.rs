//! JSON as a run of values with their paths, so that no more of it is held than is wanted.

use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

/// Takes each value's path and the value. An object or a list comes empty, before what it holds.
type Sink<'a> = dyn FnMut(&[String], Value) -> Result<(), String> + 'a;

/// Keys are in lower case, and a list's are its indices.
pub(super) fn walk(json: &str, sink: &mut Sink) -> serde_json::Result<()> {
    let strict = (json.contains("NaN") || json.contains("Infinity")).then(|| strict(json));
    let mut parser = serde_json::Deserializer::from_str(strict.as_deref().unwrap_or(json));
    Walk { path: Vec::new(), sink }.deserialize(&mut parser)?;
    parser.end()
}

struct Walk<'a, 'b> {
    path: Vec<String>,
    sink: &'a mut Sink<'b>,
}

impl Walk<'_, '_> {
    fn give<E: de::Error>(&mut self, value: impl Into<Value>) -> Result<(), E> {
        (self.sink)(&self.path, value.into()).map_err(E::custom)
    }

    fn under<T>(&mut self, key: String, visit: impl FnOnce(&mut Self) -> T) -> T {
        self.path.push(key);
        let result = visit(self);
        self.path.pop();
        result
    }
}

impl<'de> DeserializeSeed<'de> for &mut Walk<'_, '_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Walk<'_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<(), E> {
        self.give(value)
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<(), E> {
        self.give(value)
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<(), E> {
        self.give(value)
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<(), E> {
        self.give(value)
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<(), E> {
        self.give(value)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        self.give(Value::Array(Vec::new()))?;
        let mut index = 0u64;
        while self.under(index.to_string(), |walk| list.next_element_seed(walk))?.is_some() {
            index += 1;
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<(), A::Error> {
        self.give(serde_json::Map::new())?;
        while let Some(key) = object.next_key::<String>()? {
            self.under(key.trim().to_ascii_lowercase(), |walk| object.next_value_seed(walk))?;
        }
        Ok(())
    }
}

/// Python writes NaN and Infinity, which JSON lacks. They become null.
fn strict(json: &str) -> String {
    let (mut strict, mut rest) = (String::with_capacity(json.len()), json);
    while !rest.is_empty() {
        let (bare, quoted) = rest.split_at(rest.find('"').unwrap_or(rest.len()));
        strict += &bare.replace("-Infinity", "null").replace("Infinity", "null").replace("NaN", "null");
        let mut escaped = true;
        let closes = |c| {
            !std::mem::replace(&mut escaped, false) && {
                escaped = c == '\\';
                c == '"'
            }
        };
        let string;
        (string, rest) = quoted.split_at(quoted.find(closes).map_or(quoted.len(), |at| at + 1));
        strict += string;
    }
    strict
}
