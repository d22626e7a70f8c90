//! Descriptions, from doc comments.

use syn::{Attribute, Expr, ExprLit, Lit};

/// The first paragraph, as one line.
pub fn summary(attributes: &[Attribute]) -> String {
    let comments = attributes.iter().filter_map(|attribute| {
        let pair = attribute.meta.require_name_value().ok()?;
        match &pair.value {
            Expr::Lit(ExprLit {
                lit: Lit::Str(text),
                ..
            }) if pair.path.is_ident("doc") => Some(text.value()),
            _ => None,
        }
    });
    let text = Vec::from_iter(comments).join("\n");
    let lines = text.trim().lines().map(str::trim);
    Vec::from_iter(lines.take_while(|line| !line.is_empty())).join(" ")
}
