//! The committed headers are the generated ones.

use std::fs;

const SEQLOCK: &str = "rigtorp/Seqlock.h";

fn path(header: &str) -> String {
    format!("{}/include/{header}", env!("CARGO_MANIFEST_DIR"))
}

fn assert_fresh(header: &str, generated: &str) {
    if std::env::var_os("SQ_REFRESH").is_some() {
        fs::write(path(header), generated).unwrap();
    }
    let committed = fs::read_to_string(path(header)).unwrap();
    assert!(committed == generated, "include/{header} is stale: run `make header`");
}

#[test]
fn the_committed_header_is_fresh() {
    assert_fresh("sq.h", include_str!(concat!(env!("OUT_DIR"), "/sq.h")));
}

/// People copy that one file into their trees, where it may meet the headers of a later libsq. So
/// its part of them has names of its own.
#[test]
fn the_copy_code_in_the_drop_in_is_fresh() {
    let [copy, drop_in] =
        ["sq/copy.h", SEQLOCK].map(|name| fs::read_to_string(path(name)).unwrap());
    let body = copy.split_once("#define SQ_COPY_H\n").unwrap().1.strip_suffix("#endif\n").unwrap();
    let body = body.replace("sqi_", "libsq_seqlock_").replace("SQ_", "LIBSQ_SEQLOCK_");
    let begin = drop_in.find("// BEGIN").unwrap();
    let (begin, end) =
        (begin + drop_in[begin..].find('\n').unwrap(), drop_in.find("// END").unwrap());
    assert_fresh(SEQLOCK, &[&drop_in[..=begin], &body, &drop_in[end..]].concat());
}

#[test]
fn the_header_has_the_package_version() {
    let number = env!("CARGO_PKG_VERSION")
        .split('.')
        .fold(0, |all, part| 100 * all + part.parse::<u32>().unwrap());
    assert!(include_str!("../include/sq.h").contains(&format!("#define SQ_VERSION {number}\n")));
}
