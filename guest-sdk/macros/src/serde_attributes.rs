//! What `#[serde(…)]` says about reading a type. Judging it is left to serde's own macro.

use syn::ext::IdentExt;
use syn::punctuated::Punctuated;
use syn::{Attribute, Expr, ExprLit, Ident, Lit, LitStr, Meta, MetaList, Token};

pub struct Serde(Vec<Meta>);

impl Serde {
    pub fn of(attributes: &[Attribute]) -> Self {
        let own = attributes
            .iter()
            .filter(|attribute| attribute.path().is_ident("serde"));
        let lists = own.filter_map(|attribute| attribute.meta.require_list().ok());
        Self(lists.flat_map(entries).collect())
    }

    pub fn has_any(&self, keys: &[&str]) -> bool {
        self.0
            .iter()
            .any(|entry| keys.iter().any(|key| entry.path().is_ident(key)))
    }

    /// Of `key = "…"`, and of `key(deserialize = "…")`.
    pub fn texts(&self, key: &str) -> Vec<LitStr> {
        let own = self.0.iter().filter(|entry| entry.path().is_ident(key));
        own.filter_map(|entry| match entry {
            Meta::List(list) => Self(entries(list)).texts("deserialize").pop(),
            _ => match &entry.require_name_value().ok()?.value {
                Expr::Lit(ExprLit {
                    lit: Lit::Str(text),
                    ..
                }) => Some(text.clone()),
                _ => None,
            },
        })
        .collect()
    }

    pub fn is_skipped(&self) -> bool {
        self.has_any(&["skip", "skip_deserializing"])
    }

    /// The name of a field or a variant, and then its aliases.
    pub fn names(
        &self,
        own: &Ident,
        container: &Self,
        respell: fn(&str, &str) -> String,
    ) -> Vec<String> {
        let own = own.unraw().to_string();
        let name = match (
            self.texts("rename").pop(),
            container.texts("rename_all").pop(),
        ) {
            (Some(name), _) => name.value(),
            (None, Some(rule)) => respell(&own, &rule.value()),
            (None, None) => own,
        };
        let aliases = self.texts("alias").into_iter().map(|alias| alias.value());
        let aliases = Vec::from_iter(aliases.filter(|alias| *alias != name));
        [vec![name], aliases].concat()
    }
}

fn entries(list: &MetaList) -> Vec<Meta> {
    let entries = list.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated);
    entries.into_iter().flatten().collect()
}

/// `name` is in snake case.
pub fn respell_field(name: &str, rule: &str) -> String {
    let pascal = || {
        name.split('_')
            .map(|word| with_initial(word, char::to_ascii_uppercase))
            .collect::<String>()
    };
    match rule {
        "UPPERCASE" | "SCREAMING_SNAKE_CASE" => name.to_ascii_uppercase(),
        "PascalCase" => pascal(),
        "camelCase" => with_initial(&pascal(), char::to_ascii_lowercase),
        "kebab-case" => name.replace('_', "-"),
        "SCREAMING-KEBAB-CASE" => name.to_ascii_uppercase().replace('_', "-"),
        _ => name.to_owned(),
    }
}

/// `name` is in Pascal case.
pub fn respell_variant(name: &str, rule: &str) -> String {
    match rule {
        "PascalCase" => name.to_owned(),
        "lowercase" => name.to_ascii_lowercase(),
        "UPPERCASE" => name.to_ascii_uppercase(),
        "camelCase" => with_initial(name, char::to_ascii_lowercase),
        _ => {
            let letters = name.char_indices().flat_map(|(position, letter)| {
                let separator = (position > 0 && letter.is_uppercase()).then_some('_');
                separator.into_iter().chain([letter.to_ascii_lowercase()])
            });
            respell_field(&String::from_iter(letters), rule)
        }
    }
}

fn with_initial(word: &str, change: fn(&char) -> char) -> String {
    let mut letters = word.chars();
    letters.next().iter().map(change).chain(letters).collect()
}
