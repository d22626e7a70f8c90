//! `#[handler]`: a piece of the manifest, and a constructor that makes the function known to `main`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::meta::ParseNestedMeta;
use syn::parse::Parser;
use syn::spanned::Spanned;
use syn::{Error, Expr, ExprArray, FnArg, ItemFn, LitStr, Result, Signature, Type};

use crate::docs;

const PROFILES: [&str; 3] = ["strict", "balanced", "relaxed"];
const LISTS: [&str; 6] = ["tools", "net", "secrets", "env", "read", "write"];

#[derive(Default)]
struct Arguments {
    name: Option<LitStr>,
    isolation: Option<LitStr>,
    wants: Vec<(&'static str, Vec<Expr>)>,
}

pub fn expand(arguments: TokenStream, function: TokenStream) -> Result<TokenStream> {
    let mut given = Arguments::default();
    syn::meta::parser(|meta| given.read(&meta)).parse2(arguments)?;
    let ItemFn { attrs, sig, .. } = syn::parse2(function)?;
    let (function, description) = (&sig.ident, docs::summary(&attrs));
    let name = match given.name {
        Some(name) => checked_name(name)?,
        None => LitStr::new(
            &function.unraw().to_string().replace('_', "-"),
            function.span(),
        ),
    };
    let input = match input_type(&sig)? {
        Some(input) => quote_spanned!(input.span()=> <#input as ::pinfold_guest::Input>::SCHEMA),
        None => quote!(::pinfold_guest::__private::Schema::NOTHING),
    };
    let isolation = match given.isolation {
        Some(profile) => quote!(::core::option::Option::Some(#profile)),
        None => quote!(::core::option::Option::None),
    };
    let wants = given
        .wants
        .iter()
        .map(|(key, items)| quote!((#key, &[#(#items),*])));
    Ok(quote! {
        ::pinfold_guest::__embed!(::pinfold_guest::__private::Piece::Handler {
            name: #name,
            description: #description,
            input: #input,
            isolation: #isolation,
            wants: &[#(#wants),*],
        });
        const _: () = {
            extern "C" fn __register() {
                ::pinfold_guest::__private::register(#name, |__job| ::pinfold_guest::__private::call(#function, __job));
            }
            #[used]
            #[cfg_attr(target_family = "wasm", unsafe(link_section = ".init_array"))]
            static __CONSTRUCTOR: extern "C" fn() = __register;
        };
    })
}

impl Arguments {
    fn read(&mut self, meta: &ParseNestedMeta) -> Result<()> {
        if meta.path.is_ident("name") {
            self.name = Some(meta.value()?.parse()?);
            Ok(())
        } else if meta.path.is_ident("wants") {
            meta.parse_nested_meta(|meta| self.read_want(&meta))
        } else {
            Err(meta.error("a handler takes `name = \"…\"` and `wants(…)`"))
        }
    }

    fn read_want(&mut self, meta: &ParseNestedMeta) -> Result<()> {
        if meta.path.is_ident("isolation") {
            let profile: LitStr = meta.value()?.parse()?;
            if !PROFILES.contains(&profile.value().as_str()) {
                return Err(Error::new(
                    profile.span(),
                    format!("the profiles are: {}", PROFILES.join(", ")),
                ));
            }
            self.isolation = Some(profile);
            return Ok(());
        }
        let Some(key) = LISTS.into_iter().find(|key| meta.path.is_ident(key)) else {
            return Err(meta.error(format!(
                "a handler may want: isolation, {}",
                LISTS.join(", ")
            )));
        };
        if self.wants.iter().any(|(given, _)| *given == key) {
            return Err(meta.error(format!("`{key}` is given twice; make it one list")));
        }
        let list: ExprArray = meta.value()?.parse()?;
        self.wants.push((key, list.elems.into_iter().collect()));
        Ok(())
    }
}

/// A workflow must be able to write it after `plugin:NAME:`.
fn checked_name(name: LitStr) -> Result<LitStr> {
    let text = name.value();
    let is_plain = |c: char| c.is_alphanumeric() || "-_.".contains(c);
    if text.is_empty() || !text.chars().all(is_plain) {
        return Err(Error::new(
            name.span(),
            "a handler's name takes letters, digits, `-`, `_` and `.`",
        ));
    }
    Ok(name)
}

fn input_type(signature: &Signature) -> Result<Option<&Type>> {
    if let Some(keyword) = &signature.asyncness {
        return Err(Error::new_spanned(
            keyword,
            "a handler cannot be `async`; the job's calls block",
        ));
    }
    if signature.generics.type_params().next().is_some() {
        return Err(Error::new_spanned(
            &signature.generics,
            "a handler cannot be generic",
        ));
    }
    let types = signature.inputs.iter().map(|parameter| match parameter {
        FnArg::Typed(parameter) => Ok(&*parameter.ty),
        receiver => Err(Error::new_spanned(receiver, "a handler is a free function")),
    });
    let is_job = |parameter: &Type| matches!(parameter, Type::Reference(_));
    match types.collect::<Result<Vec<_>>>()?[..] {
        [] => Ok(None),
        [only] => Ok(Some(only).filter(|only| !is_job(only))),
        [job, input] if is_job(job) && !is_job(input) => Ok(Some(input)),
        _ => Err(Error::new_spanned(
            &signature.inputs,
            "a handler takes `&Job` and then one input, by value; put several values in a struct",
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_misuse_is_named() {
        for (arguments, function, expected) in [
            ("nmae = \"a\"", "fn f() {}", "takes `name"),
            ("name = \"a:b\"", "fn f() {}", "letters, digits"),
            (
                "wants(network = [])",
                "fn f() {}",
                "may want: isolation, tools",
            ),
            ("wants(net = [], net = [])", "fn f() {}", "twice"),
            (
                "wants(isolation = \"open\")",
                "fn f() {}",
                "the profiles are",
            ),
            ("", "async fn f() {}", "`async`"),
            ("", "fn f<T>(input: T) {}", "generic"),
            ("", "fn f(&self) {}", "free function"),
            ("", "fn f(input: Options, job: &Job) {}", "`&Job` and then"),
            ("", "fn f(job: &Job, input: &Options) {}", "by value"),
        ] {
            let error = expand(arguments.parse().unwrap(), function.parse().unwrap()).unwrap_err();
            assert!(
                error.to_string().contains(expected),
                "{arguments} {function}: {error}"
            );
        }
    }
}
