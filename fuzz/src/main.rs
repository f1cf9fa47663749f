//! libFuzzer around the target that `FUZZ_TARGET` names. One binary serves all, to link only once.

#![no_main]

use std::sync::LazyLock;
use std::{env, fs, io};

use tokenvault::fuzz::{TARGETS, Target};

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let name = env::var("FUZZ_TARGET").unwrap_or_default();
    TARGETS.into_iter().find(|target| target.name == name).expect("FUZZ_TARGET names no target")
});

libfuzzer_sys::fuzz_target!(
    init: write_seeds_and_dictionary().expect("cannot write to the current folder"),
    |input: &[u8]| {
        (TARGET.run)(input);
    }
);

fn write_seeds_and_dictionary() -> io::Result<()> {
    fs::create_dir_all("corpus")?;
    for (number, seed) in (TARGET.seeds)().iter().enumerate() {
        fs::write(format!("corpus/seed-{number}"), seed)?;
    }
    let line = |word: &[u8]| {
        let escaped: String = word.iter().map(|byte| format!("\\x{byte:02x}")).collect();
        format!("\"{escaped}\"\n")
    };
    let lines: String = TARGET.words.split(|byte| *byte == b' ').map(line).collect();
    fs::write("dictionary", lines)
}
