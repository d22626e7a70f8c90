//! The capabilities that a handler says it needs. They grant nothing, and only give advice.

use serde::{Deserialize, Serialize};

#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Wants {
    pub isolation: Option<String>,
    pub tools: Vec<String>,
    pub net: Vec<String>,
    pub secrets: Vec<String>,
    pub env: Vec<String>,
    pub read: Vec<String>,
    pub write: Vec<String>,
}

impl Wants {
    /// Each with its verb.
    pub fn lists(&self) -> [(&'static str, &[String]); 6] {
        [
            ("run", &self.tools),
            ("connect to", &self.net),
            ("use the secret", &self.secrets),
            ("read the variable", &self.env),
            ("read", &self.read),
            ("write", &self.write),
        ]
    }

    /// Each completes "it wants to …".
    pub fn wishes(&self) -> Vec<String> {
        let profile = self.isolation.iter();
        let profile = profile.map(|name| format!("run as a {name} job"));
        let lists = self
            .lists()
            .into_iter()
            .filter(|(_, items)| !items.is_empty());
        profile
            .chain(lists.map(|(verb, items)| format!("{verb} {}", items.join(", "))))
            .collect()
    }
}
