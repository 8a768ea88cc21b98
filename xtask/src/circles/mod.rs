//! Finds files that import each other in a circle.
//!
//! A file imports another if it names one of that file's items, through whatever re-exports.
//! Declaring a module or re-exporting its items is no import, and `#[cfg(test)]` code is left out.

mod modules;
mod parse;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use self::modules::Imports;
use crate::shell::workspace;

/// Lists the circles of the crates in these folders, or of all crates, and fails if there are any.
pub(crate) fn circles(folders: &[String]) -> Result<()> {
    let (mut roots, everything) = (Vec::new(), [String::new()]);
    for folder in if folders.is_empty() { &everything } else { folders } {
        find_crate_roots(Path::new(folder), &mut roots)?;
    }
    ensure!(!roots.is_empty(), "there is no crate in {}", folders.join(" or "));
    let mut found = 0;
    for root in roots {
        let read = |file: &Path| fs::read_to_string(workspace().join(file)).ok();
        let imports = modules::imports(&parse::read_crate(&root, &read)?);
        for circle in find_circles(&imports) {
            found += 1;
            println!("{} files import each other:", circle.len());
            for &file in &circle {
                for (other, names) in imports[file].iter().filter(|to| circle.contains(&**to.0)) {
                    let names = Vec::from_iter(names.iter().cloned()).join(", ");
                    println!("  {} -> {}: {names}", file.display(), other.display());
                }
            }
        }
    }
    ensure!(found == 0, "{found} circle(s) of imports; move what the files share into its own");
    Ok(())
}

/// Adds each `lib.rs` and `main.rs` under `folder`. Paths are relative to the workspace.
fn find_crate_roots(folder: &Path, roots: &mut Vec<PathBuf>) -> Result<()> {
    let entries = fs::read_dir(workspace().join(folder));
    for entry in entries.with_context(|| format!("cannot read the folder {}", folder.display()))? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if name == "lib.rs" || name == "main.rs" {
            roots.push(folder.join(name));
        } else if entry.file_type()?.is_dir() && name != "target" && !name.starts_with('.') {
            find_crate_roots(&folder.join(name), roots)?;
        }
    }
    Ok(())
}

/// The largest groups of files in which each one leads to every other.
fn find_circles(imports: &Imports) -> BTreeSet<BTreeSet<&Path>> {
    let circle_of = |file: &Path| {
        let mut files = reachable(imports, file);
        files.retain(|other| reachable(imports, other).contains(file));
        files
    };
    imports.keys().map(|file| circle_of(file)).filter(|files| !files.is_empty()).collect()
}

/// The files that `start` imports, directly or not.
fn reachable<'a>(imports: &'a Imports, start: &Path) -> BTreeSet<&'a Path> {
    let direct = |file: &Path| imports.get(file).into_iter().flat_map(|others| others.keys());
    let (mut reached, mut pending) = (BTreeSet::new(), Vec::from_iter(direct(start)));
    while let Some(file) = pending.pop() {
        if reached.insert(file.as_path()) {
            pending.extend(direct(file));
        }
    }
    reached
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The circles of a crate of these files, each as a line of file names.
    fn circles_in(files: &[(&str, &str)]) -> Vec<String> {
        let read = |path: &Path| Some(files.iter().find(|file| path == file.0)?.1.to_owned());
        let imports = modules::imports(&parse::read_crate(Path::new("lib.rs"), &read).unwrap());
        let line = |circle: &BTreeSet<&Path>| {
            Vec::from_iter(circle.iter().map(|file| file.display().to_string())).join(" ")
        };
        find_circles(&imports).iter().map(line).collect()
    }

    /// The circles if `a.rs` is `source`, and `b/inner.rs` imports it.
    fn circles_with(source: &str) -> Vec<String> {
        circles_in(&[
            ("lib.rs", "mod a; mod b; pub use b::*;"),
            ("a.rs", &format!("pub struct A; {source}")),
            ("b/mod.rs", "mod inner; pub use inner::{B, Made, inner}; pub struct Other;"),
            ("b/inner.rs", "pub struct B(crate::a::A); pub fn inner() {} declare! { Made }"),
        ])
    }

    #[test]
    fn every_way_of_naming_an_item_closes_a_circle() {
        for source in [
            "use crate::b::B;",
            "use super::{b::{B as _}};",
            "use crate::b::{self as c}; fn f(_: c::B) {}",
            "use crate::*; fn f(_: B) {}",
            "fn f() { crate::B::new(); }",
            "fn f() { crate::b::inner(); }",
            "fn f() { use crate::Made; }",
            "fn f() { vec![(1, crate::b::B::new())]; }",
            "mod nested { use super::super::B; }",
        ] {
            assert_eq!(circles_with(source), ["a.rs b/inner.rs"], "{source}");
        }
    }

    #[test]
    fn tests_re_exports_and_other_items_close_none() {
        for source in [
            "#[cfg(test)] mod tests { use crate::B; }",
            "#[cfg(test)] mod not_read;",
            "#[cfg(test)] use crate::B;",
            "pub use crate::B;",
            "use crate::b::Other;",
            "use crate::*; use std::fmt; fn f(x: Other) { print!(\"B\", x.inner()); }",
        ] {
            assert_eq!(circles_with(source), [""; 0], "{source}");
        }
    }

    #[test]
    fn a_parent_is_in_a_circle_only_if_it_uses_its_child() {
        let with_parent = |parent| {
            circles_in(&[("lib.rs", parent), ("a.rs", "use super::Top; pub struct A(Top);")])
        };
        assert_eq!(with_parent("mod a; pub use a::A; struct Top;"), [""; 0]);
        assert_eq!(with_parent("mod a; pub use a::A; struct Top(A);"), ["a.rs lib.rs"]);
    }

    #[test]
    fn a_long_circle_is_found_without_the_files_that_only_lead_to_it() {
        let circles = circles_in(&[
            ("lib.rs", "mod a; mod b; mod c; mod d; use a::A;"),
            ("a.rs", "use crate::b::*; pub struct A(B);"),
            ("b.rs", "use crate::c::*; pub struct B(C);"),
            ("c.rs", "use crate::a::*; pub struct C(A, crate::d::D, Unknown);"),
            ("d.rs", "pub struct D;"),
        ]);
        assert_eq!(circles, ["a.rs b.rs c.rs"]);
    }
}
