//! `baton demo --interactive`, with the commands that it prints.

use std::io::{BufRead, BufReader, Lines, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, Result};
use baton_lab::{Outcome, wait_for};
use serde_json::Value;

use crate::support::baton;

/// A demo that waits for Enter.
struct Demo {
    child: Child,
    output: Lines<BufReader<ChildStdout>>,
    commands: Vec<String>,
}

impl Demo {
    fn start(options: &[&str]) -> Result<Self> {
        let mut demo = Command::new(baton());
        demo.args(["demo", "--interactive"]).args(options).env_remove("SUDO_USER");
        let mut child = demo.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let output = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut demo = Self { child, output, commands: Vec::new() };
        let printed = demo.read_to_prompt()?;
        demo.commands =
            printed.lines().filter_map(|line| line.strip_prefix("  ")).map(Into::into).collect();
        Ok(demo)
    }

    /// What it prints up to and with its next prompt, or its end.
    fn read_to_prompt(&mut self) -> Result<String> {
        let mut printed = String::new();
        for line in self.output.by_ref() {
            let line = line?;
            printed += &format!("{line}\n");
            if line.starts_with("Enter:") {
                break;
            }
        }
        Ok(printed)
    }

    fn enter(&mut self) -> Result<String> {
        writeln!(self.child.stdin.as_mut().unwrap())?;
        self.read_to_prompt()
    }

    /// Takes steps until it says something.
    fn enter_until(&mut self, words: &str) -> Result<()> {
        while !self.enter()?.contains(words) {}
        Ok(())
    }

    /// A printed command for a host, which has these words, and more `arguments`.
    fn command(&self, host: &str, words: &str, arguments: &str) -> Result<Command> {
        let is_meant = |line: &&String| line.contains(&format!("-{host} ")) && line.contains(words);
        let line = self.commands.iter().find(is_meant).with_context(|| format!("no {words}"))?;
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("exec {line} {arguments}")]);
        Ok(shell)
    }

    fn run(&self, host: &str, words: &str, arguments: &str) -> Result<String> {
        Outcome::of(&mut self.command(host, words, arguments)?, b"")?.success()
    }

    /// How many downlink packets a node has numbered.
    fn numbered(&self, node: &str) -> Result<u64> {
        let top: Value = serde_json::from_str(&self.run(node, " top", "--json")?)?;
        let counters = &top["status"]["counters"];
        Ok(["kernel", "released"]
            .iter()
            .filter_map(|way| counters[way]["downlink"]["packets"].as_u64())
            .sum())
    }

    /// Pings the UE three times, and returns once Node B holds those pings and so many others.
    fn ping_into_the_hold(&self, others: usize) -> Result<Child> {
        let ping = self.command("core", "ping", "-c 3 -W 60")?.stdout(Stdio::piped()).spawn()?;
        wait_for("Node B to hold the pings", || {
            Ok(self.run("b", "dump pool", "")?.matches(" data ").count() == others + 3)
        })?;
        Ok(ping)
    }

    /// The files that name its hosts.
    fn names(&self) -> Vec<String> {
        let words = self.commands.iter().flat_map(|line| line.split(' '));
        let hosts = self.commands.iter().filter_map(|line| line.split(' ').nth(3));
        let folders = words.filter(|word| word.starts_with("/run/")).map(str::to_owned);
        folders.chain(hosts.map(|host| format!("/run/netns/{host}"))).collect()
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}

fn expect_every_reply(mut ping: Child) -> Result<()> {
    let mut printed = String::new();
    ping.stdout.take().unwrap().read_to_string(&mut printed)?;
    assert!(ping.wait()?.success() && printed.contains("3 received, 0% packet loss"), "{printed}");
    Ok(())
}

/// Whether a name is still this demo's. Another may have taken it since.
fn is_of(name: &str, demo: &Demo) -> bool {
    Path::new(name).read_link().is_ok_and(|to| to.starts_with(format!("/proc/{}", demo.child.id())))
}

/// `held_with_sn` is how many pings of the fade the target holds, although they have their SNs.
fn pings_cross(options: &[&str], held_with_sn: usize) -> Result<()> {
    let mut demo = Demo::start(options)?;
    let names = demo.names();
    assert!(names.len() > 4 && names.iter().all(|name| is_of(name, &demo)), "{names:?}");
    assert!(demo.run("ue", "ping", "-c 1")?.contains("1 received"));
    assert!(demo.run("a", " top", "--json")?.contains("bearers"));
    assert!(demo.run("a", " trace", "--count 0")?.is_empty());

    // More pings than the lab has under way come in the fade.
    demo.enter_until("The signal fades")?;
    let mut early = demo.command("core", "ping", "-c 48 -l 48 -W 60")?;
    let mut early = early.stdout(Stdio::null()).spawn()?;
    wait_for("the pings to be numbered", || Ok(demo.numbered("a")? == 49))?;
    demo.enter_until("holds the forwarded packets")?;
    assert!(demo.run("b", "dump lanes", "")?.contains("forwarded_downlink"));
    let ping = demo.ping_into_the_hold(held_with_sn)?;
    demo.enter_until("The UE reached")?;
    expect_every_reply(ping)?;
    assert!(early.wait()?.success());

    demo.enter_until("holds the core's packets")?;
    let ping = demo.ping_into_the_hold(0)?;
    demo.enter()?;
    expect_every_reply(ping)?;

    demo.enter_until("count the packets")?;
    let result = demo.enter()?;
    let delivered = result.lines().find(|line| line.starts_with("delivered")).unwrap_or_default();
    assert!(delivered.split_whitespace().eq(["delivered", "55", "55"]), "{result}");
    assert!(demo.child.wait()?.success());
    assert!(!names.iter().any(|name| is_of(name, &demo)));
    Ok(())
}

#[test]
fn pings_are_held_where_the_demo_says_and_all_are_answered() -> Result<()> {
    pings_cross(&[], 0)
}

#[test]
fn the_same_holds_over_e1() -> Result<()> {
    pings_cross(&["--e1"], 48)
}

#[test]
fn the_names_go_at_the_end_of_its_input_and_after_a_kill() -> Result<()> {
    let (mut ended, mut killed) = (Demo::start(&[])?, Demo::start(&[])?);
    drop(ended.child.stdin.take());
    assert!(ended.child.wait()?.success());
    assert!(!ended.names().iter().any(|name| is_of(name, &ended)));

    assert!(killed.names().iter().all(|name| is_of(name, &killed)));
    killed.child.kill()?;
    wait_for("the names to go", || Ok(!killed.names().iter().any(|name| is_of(name, &killed))))
}
