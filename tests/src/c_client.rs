//! Builds the clients that are written in C.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::{binary, repository};

/// `tests/clients/NAME.c`, built beside the harness's own binaries whenever its source is newer.
pub fn build(name: &str) -> PathBuf {
    let source = repository(format!("tests/clients/{name}.c"));
    let client = binary("run-shader").with_file_name(name);
    let modified = |path: &Path| fs::metadata(path).and_then(|it| it.modified()).ok();
    if modified(&client) < modified(&source) {
        // Another process may be running the old one.
        let fresh = client.with_extension(std::process::id().to_string());
        let mut compiler = Command::new("cc");
        compiler.args(["-O1", "-o"]).arg(&fresh).arg(&source).arg("-lvulkan");
        assert!(compiler.status().is_ok_and(|it| it.success()), "{compiler:?} failed");
        fs::rename(fresh, &client).unwrap();
    }
    client
}
