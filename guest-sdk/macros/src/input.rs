//! `#[derive(Input)]`: the schema of what serde reads into a type.
//!
//! pinfold refuses a workflow that does not fit, so where in doubt the schema takes anything.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Data, DataEnum, DeriveInput, Error, Field, Fields, Result, Type, parse_quote};

use crate::docs;
use crate::serde_attributes::{Serde, respell_field, respell_variant};

pub fn expand(mut item: DeriveInput) -> Result<TokenStream> {
    let schema = of_item(&item)?;
    for parameter in item.generics.type_params_mut() {
        parameter.bounds.push(parse_quote!(::pinfold_guest::Input));
    }
    let (name, (parameters, arguments, bounds)) = (&item.ident, item.generics.split_for_impl());
    Ok(quote! {
        #[automatically_derived]
        impl #parameters ::pinfold_guest::Input for #name #arguments #bounds {
            const SCHEMA: ::pinfold_guest::__private::Schema = #schema;
        }
    })
}

fn any() -> TokenStream {
    quote!(::pinfold_guest::__private::Schema::Any)
}

fn of_type(value: &Type) -> TokenStream {
    quote_spanned!(value.span()=> <#value as ::pinfold_guest::Input>::SCHEMA)
}

fn of_item(item: &DeriveInput) -> Result<TokenStream> {
    let serde = Serde::of(&item.attrs);
    if let Some(source) = serde.texts("from").pop().or(serde.texts("try_from").pop()) {
        return Ok(of_type(&source.parse()?));
    }
    match &item.data {
        _ if serde.has_any(&["tag", "untagged"]) => Ok(any()),
        Data::Enum(data) => Ok(of_enum(data, &serde)),
        Data::Struct(data) => of_struct(&data.fields, &serde),
        Data::Union(_) => Err(Error::new_spanned(&item.ident, "serde cannot read a union")),
    }
}

fn of_enum(data: &DataEnum, container: &Serde) -> TokenStream {
    let mut names = Vec::new();
    for variant in &data.variants {
        let serde = Serde::of(&variant.attrs);
        if serde.is_skipped() {
            continue;
        }
        if !matches!(variant.fields, Fields::Unit)
            || serde.has_any(&["untagged", "with", "deserialize_with"])
        {
            return any();
        }
        if serde.has_any(&["other"]) {
            return of_type(&parse_quote!(::std::string::String));
        }
        names.extend(serde.names(&variant.ident, container, respell_variant));
    }
    quote!(::pinfold_guest::__private::Schema::Choice(&[#(#names),*]))
}

fn of_struct(fields: &Fields, container: &Serde) -> Result<TokenStream> {
    let read = Vec::from_iter(
        fields
            .iter()
            .filter(|field| !Serde::of(&field.attrs).is_skipped()),
    );
    let is_newtype = matches!(fields, Fields::Unnamed(_)) && fields.len() == 1;
    let is_transparent = container.has_any(&["transparent"]);
    match (fields, &read[..]) {
        (_, [only]) if is_newtype || is_transparent => of_field(only),
        (Fields::Named(_), _) if !is_transparent => of_record(&read, container),
        _ => Ok(any()),
    }
}

fn of_record(fields: &[&Field], container: &Serde) -> Result<TokenStream> {
    let (mut keys, mut flattened) = (Vec::new(), Vec::new());
    for field in fields {
        let (serde, schema) = (Serde::of(&field.attrs), of_field(field)?);
        let Some(own) = field
            .ident
            .as_ref()
            .filter(|_| !serde.has_any(&["flatten"]))
        else {
            flattened.push(schema);
            continue;
        };
        let names = serde.names(own, container, respell_field);
        let has_default = serde.has_any(&["default"]) || container.has_any(&["default"]);
        // An unknown type may be an `Option`, and of several names any one will do.
        let may_be_missing = has_default || is_marked_any(field)? || names.len() > 1;
        let description = docs::summary(&field.attrs);
        keys.extend(names.iter().map(|name| {
            quote!(::pinfold_guest::__private::Field {
                name: #name,
                description: #description,
                schema: &#schema,
                may_be_missing: #may_be_missing,
            })
        }));
    }
    Ok(quote!(::pinfold_guest::__private::Schema::Record(&[#(#keys),*], &[#(#flattened),*])))
}

fn of_field(field: &Field) -> Result<TokenStream> {
    let has_own_reader = Serde::of(&field.attrs).has_any(&["with", "deserialize_with"]);
    Ok(if is_marked_any(field)? || has_own_reader {
        any()
    } else {
        of_type(&field.ty)
    })
}

fn is_marked_any(field: &Field) -> Result<bool> {
    let mut is_marked = false;
    for attribute in field
        .attrs
        .iter()
        .filter(|attribute| attribute.path().is_ident("input"))
    {
        attribute.parse_nested_meta(|meta| {
            is_marked = meta.path.is_ident("any");
            is_marked
                .then_some(())
                .ok_or_else(|| meta.error("the only mark is `#[input(any)]`"))
        })?;
    }
    Ok(is_marked)
}
