//! Small modules that say or ask for what a test chooses.

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

/// As a string of WAT.
pub fn literal(bytes: impl AsRef<[u8]>) -> String {
    let escapes = bytes.as_ref().iter().map(|byte| format!("\\{byte:02x}"));
    format!("\"{}\"", escapes.collect::<String>())
}

pub fn sha256(bytes: impl AsRef<[u8]>) -> String {
    let digest = Sha256::digest(bytes);
    digest.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// `body` finds `data` at address 64, and has `$print` for an address and a length.
pub fn module(data: &[u8], body: &str, manifests: &[Value]) -> Vec<u8> {
    let sections = manifests.iter();
    let sections = sections.map(|piece| {
        format!(
            "(@custom \"pinfold-manifest\" {})",
            literal(piece.to_string())
        )
    });
    let text = format!(
        r#"(module
            (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
            (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
            (import "pinfold_v1" "tool_run" (func $tool_run (param i32 i32 i32 i32) (result i32)))
            (import "pinfold_v1" "http_send" (func $http_send (param i32 i32 i32 i32) (result i32)))
            (import "pinfold_v1" "reply_len" (func $reply_len (param i32) (result i32)))
            (import "pinfold_v1" "reply_read" (func $reply_read (param i32 i32 i32) (result i32)))
            (memory (export "memory") 64)
            (data (i32.const 32) "|")
            (data (i32.const 64) {})
            (func $print (param $at i32) (param $length i32)
                (i32.store (i32.const 0) (local.get $at))
                (i32.store (i32.const 4) (local.get $length))
                (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 8))))
            (func $print_part (param $part i32)
                (call $print (i32.const 2000000)
                    (call $reply_read (local.get $part) (i32.const 2000000) (call $reply_len (local.get $part))))
                (call $print (i32.const 32) (i32.const 1)))
            (func (export "_start") (local $result i32) {body})
            {})"#,
        literal(data),
        sections.collect::<String>()
    );
    wat::parse_str(text).unwrap()
}

pub fn saying(text: &str, manifests: &[Value]) -> Vec<u8> {
    let body = format!("(call $print (i32.const 64) (i32.const {}))", text.len());
    module(text.as_bytes(), &body, manifests)
}

/// Makes one call, and prints each part of the reply with a `|` after it.
fn call(function: &str, request: &Value, payload: &[u8]) -> (Vec<u8>, String) {
    let request = request.to_string();
    let (length, payload_at) = (request.len(), 64 + request.len());
    let body = format!(
        "(local.set $result (call ${function}
            (i32.const 64) (i32.const {length}) (i32.const {payload_at}) (i32.const {})))
         (call $print_part (i32.const 0)) (call $print_part (i32.const 1)) (call $print_part (i32.const 2))",
        payload.len()
    );
    ([request.as_bytes(), payload].concat(), body)
}

/// Exits with the call's result.
pub fn calling(function: &str, request: &Value, payload: &[u8], manifests: &[Value]) -> Vec<u8> {
    let (data, body) = call(function, request, payload);
    module(
        &data,
        &(body + "(call $exit (local.get $result))"),
        manifests,
    )
}

/// Has `sh` run the variable `SCRIPT`, and exits with 1 unless that succeeds.
pub fn scripted(manifests: &[Value]) -> Vec<u8> {
    let request = json!({ "program": "sh", "args": ["-c", "eval \"$SCRIPT\""] });
    let (data, body) = call("tool_run", &request, b"");
    // The ninth byte of `{"code":0}`.
    let exit = "(drop (call $reply_read (i32.const 0) (i32.const 16) (i32.const 9)))
                (call $exit (i32.ne (i32.load8_u (i32.const 24)) (i32.const 48)))";
    module(&data, &(body + exit), manifests)
}

/// The manifest of `tool`, with these handlers.
pub fn manifest(handlers: Value) -> [Value; 1] {
    [json!({ "manifest": 1, "name": "tool", "version": "1.2.0", "handlers": handlers })]
}

/// A workflow whose job `job` calls the handler `go` of the plugin `tool`.
pub fn workflow(source: &str, keys: &str) -> String {
    format!("plugins.tool = {{ {source} }}\n[jobs.job]\nuses = 'plugin:tool:go'\n{keys}\n")
}
