//! Generates `sq.h` in the output folder. `make header` copies it to `include/`.

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

/// In the order that the header presents them.
const SOURCES: [&str; 7] = [
    "src/abi.rs",
    "src/ffi/library.rs",
    "src/ffi/queue.rs",
    "src/ffi/reader.rs",
    "src/ffi/cell.rs",
    "src/ffi/workq.rs",
    "src/ffi/indexq.rs",
];

/// The calls that are declared `SQ_HOT`.
const HOT: [&str; 13] = [
    "sq_cell_store",
    "sq_cell_load",
    "sq_cell_try_load",
    "sq_indexq_push",
    "sq_indexq_pop",
    "sq_enqueue",
    "sq_enqueue_batch",
    "sq_claim",
    "sq_commit",
    "sq_read_next",
    "sq_read_batch",
    "sq_workq_push",
    "sq_workq_pop",
];

fn main() -> Result<(), Box<dyn Error>> {
    for input in ["src/abi.rs", "src/ffi", "cbindgen.toml"] {
        println!("cargo::rerun-if-changed={input}");
    }
    let mut config = cbindgen::Config::from_file("cbindgen.toml")?;
    config.header = Some(fs::read_to_string("src/ffi/header/prologue.h")?.trim_end().into());
    config.after_includes = Some(fs::read_to_string("src/ffi/header/macros.h")?.trim_end().into());
    config.trailer = Some(fs::read_to_string("src/ffi/header/asserts.h")?.trim_end().into());
    let builder = cbindgen::Builder::new().with_config(config);
    let mut header = Vec::new();
    SOURCES.iter().fold(builder, cbindgen::Builder::with_src).generate()?.write(&mut header);
    // Marked here, not by annotations, since maturin runs cbindgen too and cffi knows no macros.
    let header = HOT.iter().fold(String::from_utf8(header)?, |header, name| {
        header.replace(&format!("\nsq_status {name}("), &format!("\nSQ_HOT\nsq_status {name}("))
    });
    // Inside the include guard, as the push in macros.h is.
    let header =
        header.replace("\n#endif  /* SQ_H */", "\n#pragma pack(pop)\n\n#endif  /* SQ_H */");
    fs::write(PathBuf::from(env::var_os("OUT_DIR").ok_or("no OUT_DIR")?).join("sq.h"), header)?;
    Ok(())
}
