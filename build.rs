//! Generates `sq.h` in the output folder. `make header` copies it to `include/`.

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

/// In the order that the header presents them.
const SOURCES: [&str; 9] = [
    "src/abi.rs",
    "src/ffi/library.rs",
    "src/ffi/queue.rs",
    "src/ffi/reader.rs",
    "src/ffi/subscriber.rs",
    "src/ffi/cell.rs",
    "src/ffi/workq.rs",
    "src/ffi/indexq.rs",
    "src/ffi/waitset.rs",
];

/// The calls that are declared `SQ_HOT`.
const HOT: [&str; 16] = [
    "sq_cell_store",
    "sq_cell_load",
    "sq_cell_try_load",
    "sq_indexq_push",
    "sq_indexq_pop",
    "sq_enqueue",
    "sq_enqueue_batch",
    "sq_claim",
    "sq_claim_len",
    "sq_commit",
    "sq_peek",
    "sq_consume",
    "sq_read_next",
    "sq_read_batch",
    "sq_workq_push",
    "sq_workq_pop",
];

/// Lets programs go on naming `sq_config.reserved`, whose first words now have a meaning.
fn overlay_reserved(header: &str) -> Option<String> {
    let (before, rest) = header.split_once("  uint64_t type_tag;\n")?;
    let (fields, after) = rest.split_once("} sq_config;")?;
    let fields: String = fields.lines().map(|line| format!("    {line}\n")).collect();
    Some(format!(
        "{before}  uint64_t type_tag;\n  __extension__ union {{\n    \
         /**\n     * Another name for the fields below.\n     */\n    uint64_t reserved[4];\n    \
         __extension__ struct {{\n{fields}    }};\n  }};\n}} sq_config;{after}"
    ))
}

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
    let header = HOT.iter().fold(String::from_utf8(header)?, |header, name| {
        header.replace(&format!("\nsq_status {name}("), &format!("\nSQ_HOT\nsq_status {name}("))
    });
    let header = overlay_reserved(&header).ok_or("sq_config has changed")?;
    // Inside the include guard, as the push in macros.h is.
    let header =
        header.replace("\n#endif  /* SQ_H */", "\n#pragma pack(pop)\n\n#endif  /* SQ_H */");
    fs::write(PathBuf::from(env::var_os("OUT_DIR").ok_or("no OUT_DIR")?).join("sq.h"), header)?;
    Ok(())
}
