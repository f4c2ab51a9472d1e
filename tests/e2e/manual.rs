//! The README and the pages under `docs/`.

use std::fs;
use std::path::PathBuf;

use ulpscope_tests::{Frame, Run, repository};
use ulpscope_trace::Excuse;

fn pages() -> Vec<PathBuf> {
    let files = fs::read_dir(repository("docs")).unwrap().map(|entry| entry.unwrap().path());
    files.filter(|path| path.extension() == Some("md".as_ref())).collect()
}

fn links(page: &str) -> Vec<&str> {
    let targets = page.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
    targets.filter(|target| !target.contains("://") && !target.contains(' ')).collect()
}

fn has_heading(page: &str, anchor: &str) -> bool {
    let anchor_of = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    page.lines().any(|line| line.starts_with('#') && anchor_of(line) == anchor)
}

#[test]
fn every_link_leads_somewhere() {
    let mut broken = Vec::new();
    for page in pages().into_iter().chain([repository("README.md")]) {
        for link in links(&fs::read_to_string(&page).unwrap()) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let text = fs::read_to_string(&target).unwrap_or_default();
            if !target.exists() || !(anchor.is_empty() || has_heading(&text, anchor)) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_readme_links_to_every_page() {
    let readme = fs::read_to_string(repository("README.md")).unwrap();
    let linked: Vec<_> = links(&readme).into_iter().map(repository).collect();
    let unlinked: Vec<_> = pages().into_iter().filter(|page| !linked.contains(page)).collect();
    assert!(unlinked.is_empty(), "{unlinked:#?}");
}

#[test]
fn the_findings_page_lists_every_excuse() {
    let page = fs::read_to_string(repository("docs/findings.md")).unwrap();
    for excuse in Excuse::ALL {
        assert!(page.contains(&format!("| `{}` |", excuse.name())), "{excuse:?}");
    }
}

/// The words of a text, without the hashes and counts that vary with the compiler and the driver.
fn wording(text: &str) -> String {
    let words = text.split_whitespace();
    let mask = |word| if str::contains(word, |c: char| c.is_ascii_digit()) { "#" } else { word };
    Vec::from_iter(words.map(mask)).join(" ")
}

/// Each block of output under a heading of a page is part of `output`.
#[track_caller]
pub fn assert_quoted(page: &str, heading: &str, output: &str) {
    let page = fs::read_to_string(repository(page)).unwrap();
    let section = page.split("\n## ").find(|section| section.starts_with(heading)).unwrap();
    let blocks = section.split("```").skip(1).step_by(2).filter(|block| block.starts_with('\n'));
    let blocks = Vec::from_iter(blocks);
    assert!(!blocks.is_empty(), "{heading}");
    for block in blocks {
        assert!(wording(output).contains(&wording(block)), "{block}\nis not in\n{output}");
    }
}

#[test]
fn the_examples_of_commands_are_real_output() {
    let run = Run::frame(&Frame::case("taa_sharpen_nan", "frame.txt")).audited().finish();
    for heading in ["Which draw or dispatch", "The table of passes"] {
        assert_quoted("docs/reports.md", heading, &run.render(&[]));
    }
}

#[test]
fn the_examples_of_storage_are_real_output() {
    for (case, heading) in [
        ("hdr_target_inf", "A value that does not fit"),
        ("blend_accumulate", "A value that absorbs"),
    ] {
        let run = Run::frame(&Frame::case(case, "frame.txt")).audited().finish();
        assert_quoted("docs/storage.md", heading, &run.render(&[]));
    }
}
