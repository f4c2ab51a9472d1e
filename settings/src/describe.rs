//! Describes the layer and its settings to the loader, to vkconfig and to the reader.

use serde_json::{Value, json};

use crate::table::{Definition, TABLE};
use crate::value::Kind;
use crate::{DISABLE_VARIABLE, ENABLE_VARIABLE, LAYER_DESCRIPTION, LAYER_NAME, Settings, variable};

/// The two kinds of layer manifest. Both are installed: `ULPSCOPE_ENABLE` needs the implicit one,
/// and `VK_INSTANCE_LAYERS` the explicit one, since older loaders ignore that variable for an
/// implicit layer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ManifestKind {
    Implicit,
    Explicit,
}

impl ManifestKind {
    pub const ALL: [ManifestKind; 2] = [ManifestKind::Implicit, ManifestKind::Explicit];

    /// The folder under `share/vulkan` in which the loader looks for this kind.
    pub fn folder(self) -> &'static str {
        match self {
            ManifestKind::Implicit => "implicit_layer.d",
            ManifestKind::Explicit => "explicit_layer.d",
        }
    }
}

/// The JSON of a manifest. The loader takes `library_path` as absolute, as relative to the
/// manifest, or, without a slash, as a name for the dynamic linker.
pub fn manifest(kind: ManifestKind, library_path: &str) -> String {
    let mut layer = json!({
        "name": LAYER_NAME,
        "type": "GLOBAL",
        "library_path": library_path,
        "api_version": "1.4.341",
        "implementation_version": "1",
        "description": LAYER_DESCRIPTION,
        "platforms": ["WINDOWS", "LINUX"],
        "instance_extensions": [{"name": "VK_EXT_layer_settings", "spec_version": "2"}],
        "features": {"settings": TABLE.iter().map(manifest_entry).collect::<Vec<_>>()},
    });
    if kind == ManifestKind::Implicit {
        layer["enable_environment"] = json!({ENABLE_VARIABLE: "1"});
        layer["disable_environment"] = json!({DISABLE_VARIABLE: "1"});
        let function = "vkEnumerateInstanceExtensionProperties";
        layer["pre_instance_functions"] = json!({function: function});
    }
    format!("{:#}\n", json!({"file_format_version": "1.2.0", "layer": layer}))
}

fn manifest_entry(row: &Definition) -> Value {
    let shown = (row.show)(&Settings::default());
    let (type_name, default) = match row.kind {
        Kind::Folder => ("SAVE_FOLDER", json!(shown)),
        Kind::Switch => ("BOOL", json!(shown == "true")),
        Kind::Threshold => ("FLOAT", json!(shown.parse::<f64>().ok())),
        Kind::OneOf(_) => ("ENUM", json!(shown)),
        Kind::AnyOf(_) => ("FLAGS", shown.split_terminator(',').collect()),
        Kind::Text(_) => ("STRING", json!(shown)),
    };
    let mut entry = json!({
        "key": row.name,
        "env": variable(row.name),
        "label": row.label,
        "description": row.description,
        "type": type_name,
        "default": default,
    });
    if let Kind::OneOf(words) | Kind::AnyOf(words) = row.kind {
        let flag = |word| json!({"key": word, "label": word, "description": word});
        entry["flags"] = words().into_iter().map(flag).collect();
    }
    entry
}

/// A Markdown table of the settings.
pub fn reference() -> String {
    let mut text = String::from("| Setting | Takes | Default | Meaning |\n|---|---|---|---|\n");
    for row in TABLE {
        let default = match (row.show)(&Settings::default()) {
            shown if shown.is_empty() => "empty".into(),
            shown => format!("`{shown}`"),
        };
        let Definition { name, description, .. } = row;
        text += &format!("| `{name}` | {} | {default} | {description} |\n", row.kind.expected());
    }
    text
}
