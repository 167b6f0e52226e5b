//! Building and running one program. The environment can change how:
//!
//! | variable | effect |
//! | --- | --- |
//! | `CC`, `CXX`, `CFLAGS`, `CXXFLAGS` | another compiler, or a sanitizer |
//! | `SQ_ARCH` | the architecture that those compilers build for |
//! | `SQ_LIB_DIR` | where `libsq.so` and `libsq.a` are, in place of the ones that cargo just built |
//! | `SQ_RUNNER` | a command to run each program under, such as an emulator |

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use tempfile::TempDir;

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

pub fn architecture() -> String {
    env::var("SQ_ARCH").unwrap_or(env::consts::ARCH.into())
}

fn library_directory() -> PathBuf {
    let beside_this_test = || env::current_exe().unwrap().parent().unwrap().into();
    env::var_os("SQ_LIB_DIR").map_or_else(beside_this_test, PathBuf::from)
}

#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let [stdout, stderr] = [stdout, stderr].map(|text| String::from_utf8_lossy(&text).into_owned());
    let words: Vec<_> = [command.get_program()].into_iter().chain(command.get_args()).collect();
    assert!(status.success(), "{words:?}: {status}\n{stdout}{stderr}");
    stdout
}

/// The compiler for a standard such as `c99` or `c++17`, with every warning an error.
pub fn compiler(standard: &str) -> Command {
    let triple = format!("{}-unknown-linux-gnu", architecture());
    let mut build = cc::Build::new();
    build.target(&triple).host(&triple).opt_level(2).debug(true).cargo_metadata(false);
    let mut command = build
        .cpp(standard.contains("++"))
        .include(root().join("include"))
        .get_compiler()
        .to_command();
    command.arg(format!("-std={standard}")).args([
        "-Wall",
        "-Wextra",
        "-Wpedantic",
        "-Werror",
        "-pthread",
    ]);
    command.current_dir(root());
    command
}

#[derive(Clone, Copy, Debug)]
pub enum Link {
    Shared,
    Static,
    Nothing,
}

/// Compiled objects, in a folder that goes away with them.
pub struct Program {
    standard: &'static str,
    /// For the linker.
    pub inputs: Vec<PathBuf>,
    pub directory: TempDir,
}

impl Program {
    #[track_caller]
    pub fn compile(standard: &'static str, sources: &[&str], flags: &[&str]) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let language = if standard.contains("++") { "c++" } else { "c" };
        let objects: Vec<_> =
            (0..sources.len()).map(|at| directory.path().join(format!("{at}.o"))).collect();
        for (source, object) in sources.iter().zip(&objects) {
            succeed(
                compiler(standard)
                    .args(flags)
                    .args(["-x", language, "-c", source, "-o"])
                    .arg(object),
            );
        }
        Self { standard, inputs: objects, directory }
    }

    /// Links the program, and gives a way to make the command that runs it.
    #[track_caller]
    pub fn link(&self, link: Link) -> impl Fn() -> Command {
        let (executable, libraries) =
            (self.directory.path().join(format!("{link:?}")), library_directory());
        let mut linker = compiler(self.standard);
        linker.args(&self.inputs).arg("-o").arg(&executable);
        succeed(match link {
            Link::Shared => linker.arg("-L").arg(&libraries).arg("-lsq"),
            Link::Static => linker.arg(libraries.join("libsq.a")).args(["-ldl", "-lm"]),
            Link::Nothing => &mut linker,
        });
        move || {
            let mut command = Command::new("timeout");
            command.arg("300").args(env::var("SQ_RUNNER").unwrap_or_default().split_whitespace());
            command.arg(&executable).env("LD_LIBRARY_PATH", &libraries).current_dir(root());
            command
        }
    }

    /// Runs it against the shared and the static library, and gives what it printed each time.
    #[track_caller]
    pub fn run(&self) -> [String; 2] {
        [Link::Shared, Link::Static].map(|link| succeed(&mut self.link(link)()))
    }
}
