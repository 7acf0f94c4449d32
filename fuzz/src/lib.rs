//! What the fuzz targets share. Each has a `check`, which panics if a rule is broken and says whether the input was
//! accepted, and `seeds`, which must all be accepted.

use std::path::Path;

/// Makes a program of the `check` and `seeds` in scope. Without `cargo fuzz`, it checks the seeds and the files
/// that it is given.
#[macro_export]
macro_rules! target {
    () => {
        #[cfg(fuzzing)]
        libfuzzer_sys::fuzz_target!(init: $crate::sow(seeds(), check), |input: &[u8]| { check(input); });

        #[cfg(not(fuzzing))]
        fn main() {
            $crate::sow(seeds(), check);
            for path in std::env::args().skip(1) {
                println!("{path}: accepted: {}", check(&std::fs::read(&path).unwrap()));
            }
        }
    };
}

/// Checks the seeds, and writes them to the folder in `FUZZ_SEEDS`.
pub fn sow(seeds: Vec<Vec<u8>>, check: fn(&[u8]) -> bool) {
    for (index, seed) in seeds.iter().enumerate() {
        // A seed that is turned away at the door would leave all behind it unexplored.
        assert!(check(seed), "seed {index} is not accepted: {}", seed.escape_ascii());
        if let Some(folder) = std::env::var_os("FUZZ_SEEDS") {
            std::fs::write(Path::new(&folder).join(format!("seed-{index}")), seed).unwrap();
        }
    }
}

/// What stands before and after the first line feed.
pub fn first_line(input: &[u8]) -> (&[u8], &[u8]) {
    memchr::memchr(b'\n', input).map_or((input, &[]), |at| (&input[..at], &input[at + 1..]))
}

/// Puts what a fuzzer cannot guess, such as a key or a tag, in the place of its name.
pub fn fill(text: &str, values: &[(impl AsRef<str>, String)]) -> String {
    values.iter().fold(text.to_owned(), |text, (name, value)| text.replace(name.as_ref(), value))
}
