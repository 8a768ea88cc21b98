//! `baton manual`: the man pages and shell completions that the package installs.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap_complete::Shell;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder in which to make man/ and completions/
    dir: PathBuf,
}

impl Args {
    pub(super) fn run(self, baton: clap::Command) -> Result<()> {
        self.write(&baton).with_context(|| format!("cannot write into {}", self.dir.display()))
    }

    fn write(&self, baton: &clap::Command) -> std::io::Result<()> {
        let (man, completions) = (self.dir.join("man"), self.dir.join("completions"));
        fs::create_dir_all(&man)?;
        clap_mangen::generate_to(baton.clone(), man)?;
        fs::create_dir_all(&completions)?;
        for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
            clap_complete::generate_to(shell, &mut baton.clone(), "baton", &completions)?;
        }
        Ok(())
    }
}
