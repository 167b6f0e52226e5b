//! The headers among other code: copied, packed, and beside units built with other options.

use crate::build_and_run::{Link, Program, architecture, compiler, root, succeed};

const UNITS: [&str; 2] = ["c_tests/unlike_units_main.cpp", "c_tests/unlike_units_other.cpp"];

fn is_sanitized() -> bool {
    std::env::var("CXXFLAGS").is_ok_and(|flags| flags.contains("-fsanitize"))
}

#[test]
fn other_macros_and_packing_change_nothing() {
    let flags = if is_sanitized() { &["-DALIGNMENT_IS_CHECKED"][..] } else { &[] };
    Program::compile("c++17", &["c_tests/surroundings.cpp"], flags).run();
}

#[test]
fn seqlock_needs_no_library_after_a_packed_atomic() {
    let directory = tempfile::tempdir().unwrap();
    let source = directory.path().join("packed.cpp");
    let text = "#pragma pack(1)\n#include <atomic>\n#include <rigtorp/Seqlock.h>\n\
                int main() { rigtorp::Seqlock<int> lock; lock.store(1); return lock.load() - 1; }\n";
    std::fs::write(&source, text).unwrap();
    succeed(&mut Program::compile("c++11", &[source.to_str().unwrap()], &[]).link(Link::Nothing)());
}

#[test]
fn seqlock_works_as_one_copied_file() {
    let directory = tempfile::tempdir().unwrap();
    let copy = directory.path().join("Seqlock.h");
    std::fs::copy(root().join("include/rigtorp/Seqlock.h"), &copy).unwrap();
    // Its only includes are the standard library's, and its names are apart from those of sq.hpp.
    assert!(!std::fs::read_to_string(&copy).unwrap().contains("#include \""));
    let flags = ["-include", copy.to_str().unwrap()];
    Program::compile(
        "c++17",
        &["c_tests/two_units_main.cpp", "c_tests/two_units_other.cpp"],
        &flags,
    )
    .run();
}

#[test]
fn a_library_with_hidden_visibility_shares_objects_and_errors() {
    let flags = ["-O0", "-fvisibility=hidden", "-fPIC"];
    let [mut main, other] = UNITS.map(|unit| Program::compile("c++17", &[unit], &flags));
    let library = other.directory.path().join("other.so");
    succeed(compiler("c++17").arg("-shared").args(&other.inputs).arg("-o").arg(&library));
    main.inputs.push(library);
    succeed(&mut main.link(Link::Shared)());
}

/// Which unit's copy of a function is kept depends on the order.
#[test]
#[ignore = "needs ThreadSanitizer's library"]
fn units_with_and_without_thread_sanitizer_mix() {
    assert_eq!(architecture(), std::env::consts::ARCH);
    for sanitized in UNITS {
        let [mut main, other] = UNITS.map(|unit| {
            let flags = ["-O0", "-fsanitize=thread"];
            Program::compile("c++17", &[unit], &flags[..1 + usize::from(unit == sanitized)])
        });
        main.inputs.extend(other.inputs.iter().cloned().chain(["-fsanitize=thread".into()]));
        succeed(&mut main.link(Link::Shared)());
    }
}
