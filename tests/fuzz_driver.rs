//! Hands one target of `host/src/fuzz.rs` to libFuzzer. Only `scripts/fuzz` compiles it.

use std::ffi::{CString, c_char, c_int};
use std::sync::LazyLock;
use std::{env, fs};

use super::{TARGETS, Target};

unsafe extern "C" {
    fn LLVMFuzzerRunDriver(
        count: *mut c_int,
        arguments: *mut *mut *mut c_char,
        check: extern "C" fn(*const u8, usize) -> c_int,
    ) -> c_int;
}

static CHOSEN: LazyLock<Target> = LazyLock::new(|| {
    let name = env::var("FUZZ_TARGET").unwrap();
    TARGETS
        .into_iter()
        .find(|(own, ..)| *own == name)
        .expect("no such target")
});

/// A panic cannot leave this function, so it aborts, which libFuzzer takes for a find.
extern "C" fn check(start: *const u8, length: usize) -> c_int {
    // SAFETY: libFuzzer passes that many bytes, and never a null pointer.
    CHOSEN.1(unsafe { std::slice::from_raw_parts(start, length) });
    0
}

#[test]
fn search() {
    for (number, sample) in CHOSEN.2.iter().enumerate() {
        fs::write(
            format!("{}/sample-{number}", env::var("FUZZ_CORPUS").unwrap()),
            sample,
        )
        .unwrap();
    }
    let words = shlex::split(&env::var("FUZZ_COMMAND").unwrap()).unwrap();
    let mut pointers: Vec<_> = words
        .into_iter()
        .map(|word| CString::new(word).unwrap().into_raw())
        .collect();
    // SAFETY: the strings are never freed, and the list outlives the call.
    let code = unsafe {
        LLVMFuzzerRunDriver(
            &mut (pointers.len() as c_int),
            &mut pointers.as_mut_ptr(),
            check,
        )
    };
    assert_eq!(code, 0);
}
