//! The manual's claims hold.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use baton_lab::{Outcome, Plan};

use crate::support::{Rig, baton, plan};

const PROJECT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

fn read(path: &str) -> Result<String> {
    Ok(fs::read_to_string(Path::new(PROJECT).join(path))?)
}

#[test]
fn every_test_that_the_conformance_tables_name_exists() -> Result<()> {
    let page = read("docs/conformance.md")?;
    let tables = &page[page.find("\n## ").unwrap()..page.find("\n## Not supported").unwrap()];
    for row in tables.lines().filter(|line| line.starts_with("| ") && !line.starts_with("| Clause"))
    {
        for test in row.rsplit('|').nth(1).unwrap().split("<br>") {
            let (file, name) = test.trim_matches([' ', '`']).split_once("::").expect(row);
            let source = read(&format!("tests/src/{file}.rs"))?;
            assert!(source.contains(&format!("#[test]\nfn {name}(")), "there is no test {test}");
        }
    }
    Ok(())
}

#[test]
fn the_commands_for_connecting_a_ran_stack_run_as_they_are_printed() -> Result<()> {
    let page = read("docs/ran-stack.md")?;
    let script: String = page.split("```").filter_map(|block| block.strip_prefix("sh\n")).collect();
    let (rig, folder) = (Rig::with(&Plan { nodes: 2, ..plan() })?, tempfile::tempdir()?);
    symlink(Path::new(PROJECT).join("examples"), folder.path().join("examples"))?;
    symlink(fs::canonicalize(baton())?, folder.path().join("baton"))?;
    let mut shell = Command::new("bash");
    shell.args(["-euo", "pipefail", "-c", &script]).current_dir(&folder);
    for (name, node) in ["SOURCE", "TARGET"].into_iter().zip(&rig.nodes) {
        let state = node.host.namespace.path("/run/baton");
        shell.env(name, format!("./baton --state-dir {}", state.display()));
    }
    let printed = Outcome::of(&mut shell, b"")?.success()?;
    assert!(printed.contains("applied") && !printed.contains("ignored"), "{printed}");
    Ok(())
}
