//! Runs `baton` commands.

use std::io::{ErrorKind, Write};
use std::process::{Command, Stdio};
use std::thread;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::Node;

/// How a command ended.
#[derive(Clone, Debug)]
pub struct Outcome {
    /// Its exit status.
    pub code: i32,
    /// Its standard output.
    pub stdout: String,
    /// Its standard error.
    pub stderr: String,
}

impl Outcome {
    /// Runs any command to its end, with `input` as its standard input.
    pub fn of(command: &mut Command, input: &[u8]) -> Result<Self> {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().with_context(|| format!("cannot start {command:?}"))?;
        let mut stdin = child.stdin.take().expect("piped above");
        let (written, output) = thread::scope(|scope| {
            let writer = scope.spawn(move || stdin.write_all(input));
            let output = child.wait_with_output();
            (writer.join().expect("writing does not panic"), output)
        });
        // A command may well end without reading its input.
        written
            .or_else(|error| (error.kind() == ErrorKind::BrokenPipe).then_some(()).ok_or(error))?;
        let output = output?;
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        let (stdout, stderr) = (text(&output.stdout), text(&output.stderr));
        let code = output.status.code();
        let code = code.with_context(|| format!("{command:?}: {}\n{stderr}", output.status))?;
        Ok(Self { code, stdout, stderr })
    }

    /// Its standard output, if it succeeded.
    pub fn success(self) -> Result<String> {
        ensure!(self.code == 0, "exit status {}:\n{}{}", self.code, self.stdout, self.stderr);
        Ok(self.stdout)
    }

    /// The JSON that it printed, if it succeeded.
    pub fn json(self) -> Result<Value> {
        let text = self.success()?;
        serde_json::from_str(&text).with_context(|| format!("not one JSON value: {text}"))
    }
}

impl Node {
    /// Runs `baton` with these arguments on the node.
    pub fn cli(&self, arguments: &[&str]) -> Result<Outcome> {
        self.cli_with_input(arguments, "")
    }

    /// As [`Self::cli`], with a standard input.
    pub fn cli_with_input(&self, arguments: &[&str], input: impl AsRef<[u8]>) -> Result<Outcome> {
        Outcome::of(self.command().args(arguments), input.as_ref())
    }
}
