//! The macros of `pinfold-guest`, which documents them.

#![forbid(unsafe_code)]

mod docs;
mod handler;
mod input;
mod serde_attributes;

use proc_macro::TokenStream;

#[proc_macro_attribute]
pub fn handler(arguments: TokenStream, function: TokenStream) -> TokenStream {
    // The function stays whatever happens, so that one mistake gives one error.
    let added = handler::expand(arguments.into(), function.clone().into());
    TokenStream::from_iter([
        function,
        added.unwrap_or_else(syn::Error::into_compile_error).into(),
    ])
}

#[proc_macro_derive(Input, attributes(input, serde))]
pub fn input(item: TokenStream) -> TokenStream {
    let expanded = syn::parse(item).and_then(input::expand);
    expanded
        .unwrap_or_else(syn::Error::into_compile_error)
        .into()
}
