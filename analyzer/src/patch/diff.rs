//! Writes edited files as a patch for `patch -p1`.

use std::collections::BTreeMap;

use super::Library;

impl Library {
    pub fn patch(&self, edited: &BTreeMap<usize, Vec<u8>>) -> Vec<u8> {
        let mut patch = Vec::new();
        for (&index, new) in edited {
            let (name, old) = (&self.files[index].name, &self.files[index].bytes);
            // Old versions of glslang overwrite text that is not ASCII, and such a line is no context.
            let context = if old.contains(&0xff) { 0 } else { 3 };
            let diff = diffy::DiffOptions::new()
                .set_context_len(context)
                .create_patch_bytes(old, new)
                .to_bytes();
            // Only a tab tells `patch` that a space is part of the name.
            let end = if name.contains(' ') { "\t" } else { "" };
            patch.extend(format!("--- a/{name}{end}\n+++ b/{name}{end}\n").bytes());
            patch.extend(diff.splitn(3, |&byte| byte == b'\n').last().unwrap_or_default());
        }
        patch
    }
}
