//! The SDK's native half. pinfold's own tests run it in the sandbox.

mod kit;
mod schemas;
