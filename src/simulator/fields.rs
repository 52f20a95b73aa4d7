//! A strict reader of JSON objects: each key is taken once, and none may be left over.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::reply::Refusal;

/// The keys of a request that have not been read yet.
#[derive(Deserialize)]
pub struct Fields(Map<String, Value>);

impl Fields {
    pub fn parse(body: &[u8]) -> Result<Self, Refusal> {
        serde_json::from_slice(body).map_err(|_| Refusal::Malformed)
    }

    pub fn has(&self, key: &str) -> bool {
        self.0.contains_key(key)
    }

    pub fn put(&mut self, key: &str, value: Value) {
        self.0.insert(key.to_owned(), value);
    }

    pub fn take<T: DeserializeOwned>(&mut self, key: &str) -> Result<T, Refusal> {
        let value = self.0.remove(key).ok_or(Refusal::Malformed)?;
        serde_json::from_value(value).map_err(|_| Refusal::Malformed)
    }

    pub fn optional_string(&mut self, key: &str) -> Result<Option<String>, Refusal> {
        if !self.has(key) {
            return Ok(None);
        }
        self.take(key).map(Some)
    }

    /// A boolean that is false when left out.
    pub fn flag(&mut self, key: &str) -> Result<bool, Refusal> {
        Ok(self.has(key) && self.take(key)?)
    }

    /// An object of booleans, or a list of the names that are true.
    pub fn flags(&mut self, key: &str) -> Result<Self, Refusal> {
        let Some(Value::Array(names)) = self.0.get(key) else {
            return self.take(key);
        };
        let flags: Option<_> = names
            .iter()
            .map(|name| Some((name.as_str()?.to_owned(), true.into())))
            .collect();
        self.0.remove(key);
        flags.map(Self).ok_or(Refusal::Malformed)
    }

    pub fn finish(self) -> Result<(), Refusal> {
        if !self.0.is_empty() {
            return Err(Refusal::Malformed);
        }
        Ok(())
    }
}
