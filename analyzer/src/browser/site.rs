//! Gives the browser a local page and its neighbours. Requests are answered over the DevTools pipe,
//! so no port is opened, and the page can read nothing outside its folder.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// Names under `localhost` never leave the machine, and count as secure, which WebGPU requires.
pub const ORIGIN: &str = "http://page.localhost/";

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

pub struct Site {
    pub url: String,
    /// `None` for a page on the web.
    folder: Option<PathBuf>,
}

impl Site {
    /// Whether an argument that could also be a program names a page.
    pub fn is_page(address: &str) -> bool {
        let path = address.split(['?', '#']).next().unwrap_or_default().to_lowercase();
        is_url(address)
            || address.starts_with("file://")
            || path.ends_with(".html")
            || path.ends_with(".htm")
    }

    pub fn of(address: &str) -> Result<Site> {
        if is_url(address) {
            return Ok(Site { url: address.to_owned(), folder: None });
        }
        let query = address.find(['?', '#']).filter(|_| !Path::new(address).exists());
        let (path, query) = address.split_at(query.unwrap_or(address.len()));
        let path = match path.strip_prefix("file://") {
            // A drive letter has a slash before it in a URL.
            Some(rest) => {
                percent_decode_str(if rest.get(2..3) == Some(":") { &rest[1..] } else { rest })
                    .decode_utf8_lossy()
            }
            None => path.into(),
        };
        let mut file =
            fs::canonicalize(&*path).with_context(|| format!("cannot read the page {path}"))?;
        file.extend(file.is_dir().then_some("index.html"));
        ensure!(file.is_file(), "cannot read the page {}: there is no such file", file.display());
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let url = format!("{ORIGIN}{}{query}", utf8_percent_encode(&name, ESCAPED));
        Ok(Site { url, folder: file.parent().map(Path::to_owned) })
    }

    pub fn is_local(&self) -> bool {
        self.folder.is_some()
    }

    /// The type and the bytes of what a URL names. Links that lead out of the folder are not followed,
    /// and hidden files such as `.env` are not given out.
    pub fn file(&self, url: &str) -> Option<(String, Vec<u8>)> {
        let (folder, path) =
            (self.folder.as_ref()?, url.strip_prefix(ORIGIN)?.split(['?', '#']).next()?);
        let path = percent_decode_str(path).decode_utf8().ok()?;
        let is_plain = |part: &str| !part.starts_with('.') && !part.contains(':');
        let parts = path
            .split(['/', '\\'])
            .map(|part| is_plain(part).then_some(part))
            .collect::<Option<PathBuf>>()?;
        let mut file = folder.join(parts);
        file.extend(file.is_dir().then_some("index.html"));
        let file =
            fs::canonicalize(file).ok().filter(|it| it.starts_with(folder) && it.is_file())?;
        let kind = mime_guess::from_path(&file).first_or_octet_stream();
        let charset = if kind.type_() == "text" { "; charset=utf-8" } else { "" };
        Some((format!("{kind}{charset}"), fs::read(file).ok()?))
    }
}

fn is_url(address: &str) -> bool {
    address.starts_with("http://") || address.starts_with("https://")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_pages_own_folder_is_served() {
        let root = tempfile::tempdir().unwrap();
        fs::create_dir_all(root.path().join("site/lib")).unwrap();
        for name in ["secret", "site/my page.html", "site/lib/a.mjs", "site/.env"] {
            fs::write(root.path().join(name), name).unwrap();
        }
        #[cfg(unix)]
        std::os::unix::fs::symlink("../secret", root.path().join("site/link")).unwrap();
        let site =
            Site::of(&format!("{}?level=2", root.path().join("site/my page.html").display()))
                .unwrap();
        assert_eq!(site.url, "http://page.localhost/my%20page.html?level=2");
        assert_eq!(site.file(&site.url).unwrap().1, b"site/my page.html");
        assert!(site.file("http://page.localhost/lib/a.mjs").unwrap().0.contains("javascript"));
        let absolute = root.path().join("secret").display().to_string();
        for path in [
            "../secret",
            "%2e%2e/secret",
            "lib/..%2f..%2fsecret",
            "..%5csecret",
            "link",
            ".env",
            &absolute,
        ] {
            assert!(site.file(&format!("{ORIGIN}{path}")).is_none(), "{path}");
        }
    }
}
