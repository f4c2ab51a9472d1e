//! Runs on the driver of `tests/faulty-driver`, which wraps a real one.

use std::fs;

use serde_json::{Value, json};
use ulpscope_faulty_driver::REAL_DRIVER;

use crate::{Driver, Finished, Run, binary};

/// The run's variables say what the wrapper changes.
#[track_caller]
pub fn finish_wrapped(run: Run, driver: Driver) -> Finished {
    let finished = attempt_wrapped(run, driver);
    assert!(finished.status.success(), "{}\n{}", finished.stdout, finished.stderr);
    finished
}

/// As [`finish_wrapped`], for a run that may fail.
pub fn attempt_wrapped(run: Run, driver: Driver) -> Finished {
    let mut manifest: Value =
        serde_json::from_slice(&fs::read(driver.manifest()).unwrap()).unwrap();
    let real = driver.manifest().with_file_name(manifest["ICD"]["library_path"].as_str().unwrap());
    let wrapper = binary("run-shader").with_file_name("deps").join("libulpscope_faulty_driver.so");
    manifest["ICD"]["library_path"] = json!(wrapper);
    let file = tempfile::Builder::new().suffix(".json").tempfile().unwrap();
    fs::write(&file, manifest.to_string()).unwrap();
    run.env("VK_ICD_FILENAMES", file.path()).env(REAL_DRIVER, real).attempt()
}
