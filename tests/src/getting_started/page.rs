//! A reader who types a page's commands on the hosts that it names.
//!
//! A block of commands starts with `# On A`, `# On B` or `# On A and B`. Where the reader has to do
//! something else, a paragraph starts with `**Now`.

use std::collections::VecDeque;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Child;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use baton_lab::cu_cp::CuCp;
use baton_lab::{Lab, Node, Outcome};

use crate::support::baton;

const UNIT: &str = include_str!("../../../packaging/debian/baton.service");
/// What the package installs, as far as the pages use it.
const FILES: [(&str, &str); 3] = [
    ("/etc/baton/baton.toml", include_str!("../../../packaging/baton.toml")),
    ("/usr/share/doc/baton/examples/source.toml", include_str!("../../../examples/source.toml")),
    ("/usr/share/doc/baton/examples/target.toml", include_str!("../../../examples/target.toml")),
];
/// Gives a host its own folders for those.
const PREPARE: &str = "mkdir /run/bin; cp -a /etc /run/etc; mount --bind /run/etc /etc
    mount -t tmpfs doc /usr/share/doc
    mkdir -p /etc/baton /etc/modules-load.d /usr/share/doc/baton/examples";
/// The commands that must not reach the machine. The test starts the service when it is asked to.
const STAND_INS: [(&str, &str); 3] = [
    ("sudo", r#"exec "$@""#),
    ("modprobe", r#"[ "$*" = sctp ]"#),
    (
        "systemctl",
        r#"[ "$*" = "enable --now baton" ]; touch /run/start
        until [ -S /run/baton/baton.sock ]; do sleep 0.05; done"#,
    ),
];

enum Item<'a> {
    Commands(&'a str),
    Now(&'a str),
}

/// The rest of a page, and the hosts A and B.
pub(super) struct Reader<'a> {
    lab: &'a Lab,
    items: VecDeque<Item<'a>>,
    /// What the reader has set on each host.
    variables: [Vec<(&'a str, String)>; 2],
    /// What the last commands have printed, which the next ones get as if it were pasted.
    clipboard: String,
    services: Vec<Child>,
    /// Each host's gNB-CU-CP, if the page has any.
    pub(super) cu_cps: &'a [CuCp],
}

impl<'a> Reader<'a> {
    /// Makes the nodes of a lab look as if the package were installed.
    pub(super) fn new(lab: &'a Lab, page: &'a str) -> Result<Self> {
        lab.nodes.iter().try_for_each(install)?;
        let items = page.split("```").flat_map(|part| match part.strip_prefix("sh\n") {
            Some(commands) => vec![Item::Commands(commands)],
            None => {
                part.lines().filter_map(|line| line.strip_prefix("**Now ").map(Item::Now)).collect()
            }
        });
        let (variables, clipboard, services, cu_cps) = Default::default();
        Ok(Self { lab, items: items.collect(), variables, clipboard, services, cu_cps })
    }

    /// Sets a variable of the shell, to a value for each host.
    pub(super) fn variable<'v>(&mut self, name: &'a str, values: impl Iterator<Item = &'v str>) {
        self.variables
            .iter_mut()
            .zip(values)
            .for_each(|(own, value)| own.push((name, value.into())));
    }

    /// Runs the commands up to the next thing to do, which must be this. Gives what they print.
    pub(super) fn until(&mut self, deed: &str) -> Result<String> {
        let printed = self.commands()?;
        let is_next =
            matches!(self.items.pop_front(), Some(Item::Now(now)) if now.starts_with(deed));
        assert!(is_next, "the page does not say here to {deed}");
        Ok(printed)
    }

    /// Runs the last commands.
    pub(super) fn finish(&mut self) -> Result<String> {
        self.commands().inspect(|_| assert!(self.items.is_empty(), "the page has more to do"))
    }

    fn commands(&mut self) -> Result<String> {
        let mut printed = String::new();
        while let Some(Item::Commands(_)) = self.items.front() {
            printed += &self.step()?;
        }
        Ok(printed)
    }

    /// Runs the next block of commands, all of which must succeed.
    pub(super) fn step(&mut self) -> Result<String> {
        let Some(Item::Commands(commands)) = self.items.pop_front() else { panic!("no commands") };
        let hosts = match commands.lines().next() {
            Some("# On A") => 0..1,
            Some("# On B") => 1..2,
            Some("# On A and B") => 0..2,
            _ => panic!("these commands name no host:\n{commands}"),
        };
        let printed = hosts.map(|host| self.run(host, commands)).collect::<Result<String>>();
        self.clipboard = printed.with_context(|| commands.to_owned())?;
        Ok(self.clipboard.clone())
    }

    fn run(&mut self, host: usize, commands: &str) -> Result<String> {
        let node = &self.lab.nodes[host];
        let mut shell = node.command_of("timeout".as_ref());
        shell
            .args(["120", "bash", "-euo", "pipefail", "-c", commands])
            .envs(self.variables[host].clone());
        shell.env("PATH", "/run/bin:/usr/sbin:/usr/bin:/sbin:/bin");
        thread::scope(|scope| {
            let typing = scope.spawn(|| Outcome::of(&mut shell, self.clipboard.as_bytes()));
            while !typing.is_finished() {
                if fs::remove_file(node.host.namespace.path("/run/start")).is_ok() {
                    self.services.push(start_service(node)?);
                    // Baton gives an E1 Setup up if it is not answered within seconds.
                    self.cu_cps.get(host).map(CuCp::accept).transpose()?;
                }
                thread::sleep(Duration::from_millis(5));
            }
            typing.join().unwrap()?.success()
        })
    }
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        for service in &mut self.services {
            let _ = (service.kill(), service.wait());
        }
    }
}

fn install(node: &Node) -> Result<()> {
    let host = &node.host.namespace;
    Outcome::of(host.command("sh").args(["-ec", PREPARE]), b"")?.success()?;
    FILES.iter().try_for_each(|(path, text)| fs::write(host.path(path), text))?;
    for (name, script) in STAND_INS {
        // A shell writes it, since a file that this process has open can be too busy to run.
        let write = format!("cat > /run/bin/{name}");
        let script = format!("#!/bin/sh -e\n{script}\n");
        Outcome::of(host.command("sh").args(["-ec", &write]), script.as_bytes())?.success()?;
        fs::set_permissions(host.path(&format!("/run/bin/{name}")), Permissions::from_mode(0o755))?;
    }
    Ok(symlink(baton().canonicalize()?, host.path("/run/bin/baton"))?)
}

/// Runs the command line of the packaged service.
fn start_service(node: &Node) -> Result<Child> {
    let line = UNIT.lines().find_map(|line| line.strip_prefix("ExecStart=/usr/bin/baton "));
    let log = File::create(node.host.namespace.path("/run/baton.log"))?;
    Ok(node.command().args(line.unwrap().split(' ')).stderr(log).spawn()?)
}
