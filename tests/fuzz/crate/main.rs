//! One binary for every target: the environment names one, and the folder that it works in.
#![no_main]

use std::{env, path::Path};

use portique::fuzz::{Target, prepare};

thread_local! {
    static TARGET: Box<dyn Target> = {
        let setting = |name| env::var(name).expect(name);
        prepare(&setting("FUZZ_TARGET"), Path::new(&setting("FUZZ_FOLDER")))
    };
}

libfuzzer_sys::fuzz_target!(init: TARGET.with(|_| ()), |input: &[u8]| {
    TARGET.with(|target| target.run(input));
});
