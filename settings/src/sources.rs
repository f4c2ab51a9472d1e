//! Gathers settings from the application, the settings file and the environment.

use std::ffi::{OsStr, OsString};
use std::path::PathBuf;
use std::{env, fs};

use crate::{Settings, VARIABLE_PREFIX, file, platform, variable};

const FILE_NAME: &str = "vk_layer_settings.txt";

/// Where settings come from, from the lowest priority to the highest, as Khronos orders them.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    /// Names and values from `VK_EXT_layer_settings`.
    pub application: Vec<(String, String)>,
    pub file: Option<PathBuf>,
    pub environment: Vec<(OsString, OsString)>,
}

impl Sources {
    /// The settings file and the environment of this process.
    pub fn of_process() -> Sources {
        Sources {
            application: Vec::new(),
            file: settings_file(),
            environment: env::vars_os().collect(),
        }
    }
}

/// The settings file that applies: vkconfig's, else the one that `VK_LAYER_SETTINGS_PATH` names,
/// else the one in the working directory.
fn settings_file() -> Option<PathBuf> {
    let path_in = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let configured = platform::configured_file(FILE_NAME);
    let named = path_in("VK_LAYER_SETTINGS_PATH").filter(|path| path.exists());
    let named = named.map(|path| if path.is_dir() { path.join(FILE_NAME) } else { path });
    [configured, named.or(Some(FILE_NAME.into()))].into_iter().flatten().find(|path| path.is_file())
}

impl Settings {
    /// Returns the settings, and a message for each one that was ignored because it is mistyped.
    pub fn load(sources: &Sources) -> (Settings, Vec<String>) {
        let mut settings = Settings::default();
        let mut problems = Vec::new();
        // If the application gives a setting twice, the first value counts, so it is applied last.
        for (name, value) in sources.application.iter().rev() {
            let problem = settings.set(name, value).err();
            problems.extend(problem.map(|error| format!("VK_EXT_layer_settings: {error}")));
        }
        if let Some(path) = &sources.file {
            let name = path.display();
            match fs::read(path).map(|bytes| file::apply(&bytes, &mut settings)) {
                Ok(lines) => {
                    problems.extend(lines.iter().map(|(line, why)| format!("{name}:{line}: {why}")))
                }
                Err(error) => problems.push(format!("cannot read {name}: {error}")),
            }
        }
        for (key, value) in sources.environment.iter().filter(|(_, value)| !value.is_empty()) {
            let key = key.to_string_lossy();
            let problem = settings.apply_variable(&key.to_ascii_uppercase(), value).err();
            problems.extend(problem.map(|error| format!("{key}: {error}")));
        }
        (settings, problems)
    }

    fn apply_variable(&mut self, key: &str, value: &OsStr) -> Result<(), String> {
        match key.strip_prefix(VARIABLE_PREFIX) {
            // A path is taken as it is: it may have any bytes, spaces and quotes.
            Some(_) if key == variable("output") => self.output = value.into(),
            Some(_) if key == variable("replacements") => self.replacements = Some(value.into()),
            Some(name) => {
                self.set(&name.to_lowercase(), &value.to_string_lossy())
                    .map_err(|error| error.to_string())?;
            }
            None if key.starts_with("VK_ULPSCOPE_") => {
                return Err(format!("a setting's variable has to start with {VARIABLE_PREFIX}"));
            }
            None => {}
        }
        Ok(())
    }
}
