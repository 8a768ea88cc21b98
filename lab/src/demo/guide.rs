//! `baton demo --interactive`: ready commands, and a handover that goes on at each Enter.

use std::cell::Cell;
use std::io::{self, BufRead};
use std::path::Path;
use std::{env, fmt};

use anyhow::{Result, ensure};

use super::names::Names;
use super::options::Options;
use crate::Lab;
use crate::ran::Step;
use crate::traffic::Users;
use crate::wire::UserPacket;

/// The user has ended the demo before its end.
#[derive(Debug)]
pub(super) struct Quit;

impl fmt::Display for Quit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the demo was ended")
    }
}

/// Leads a user through a handover.
pub(super) struct Guide<'a> {
    _names: Names,
    commands: String,
    forwarding: bool,
    say: &'a dyn Fn(&str),
    last: Cell<Option<Step>>,
}

impl<'a> Guide<'a> {
    /// Names the hosts. `baton` is the binary that the commands are to run.
    pub(super) fn new(
        (lab, users): (&Lab, &Users),
        baton: &Path,
        options: &Options,
        say: &'a dyn Fn(&str),
    ) -> Result<Self> {
        let nodes = [("a", &lab.nodes[0]), ("b", &lab.nodes[1])];
        let others =
            [("core", &users.server), ("ue", &users.ue), ("radio", &lab.radio.host.namespace)];
        let hosts = nodes.iter().map(|(name, node)| (*name, &node.host.namespace)).chain(others);
        let names = Names::give(&Vec::from_iter(hosts))?;
        let sudo = if env::var_os("SUDO_USER").is_some() { "sudo " } else { "" };
        let on = |host| format!("  {sudo}{}", names.on(host));
        let mut lines = vec![
            "\nIn another terminal, ping the UE from the core, or the core from the UE:".into(),
            format!("{} ping -i 0.2 {}", on("core"), UserPacket::UE),
            format!("{} ping -i 0.2 {}", on("ue"), UserPacket::SERVER),
        ];
        for (name, node) in nodes {
            let [state, pins] = names.folders(name, node)?;
            let baton = format!("{} {} --state-dir {}", on(name), word(baton), state.display());
            let dump = format!("--pin-dir {} map dump", pins.display());
            lines.push(format!("To look at Node {}:", name.to_uppercase()));
            let commands = ["top", "trace", &format!("{dump} lanes"), &format!("{dump} pool")];
            lines.extend(commands.map(|command| format!("{baton} {command}")));
        }
        lines.push(
            "Here, Enter takes the next step, ? shows this again, and q ends the demo.".into(),
        );
        let (commands, forwarding) = (lines.join("\n"), options.forwarding);
        Ok(Self { _names: names, commands, forwarding, say, last: Cell::new(None) })
    }

    /// Waits until the user wants a step, or with none the result. Fails with [`Quit`].
    pub(super) fn ask(&self, next: Option<Step>) -> Result<()> {
        let last = self.last.replace(next);
        let sight = match (last, next) {
            (None, _) => &self.commands,
            (Some(Step::Prepare), _) => {
                "`map dump lanes` on Node B shows what each tunnel waits for."
            }
            (_, Some(Step::Status)) if self.forwarding => {
                "Node B holds the forwarded packets until the status says how to number them: see `map dump pool` there."
            }
            (Some(Step::SwitchPath), Some(Step::EndOldPath)) if self.forwarding => {
                "Node B holds the core's packets until the old path has ended: see `map dump pool` there."
            }
            _ => "",
        };
        sight.lines().for_each(self.say);
        loop {
            (self.say)(&format!("\nEnter: {}", next.map_or("count the packets, and end", what)));
            let answer = io::stdin().lock().lines().next().transpose()?.unwrap_or("q".into());
            ensure!(!matches!(answer.trim(), "q" | "quit"), Quit);
            if answer.trim().is_empty() {
                return Ok(());
            }
            (self.say)(&self.commands);
        }
    }
}

fn what(step: Step) -> &'static str {
    match step {
        Step::Prepare => "prepare the handover",
        Step::ForwardEarly => "forward early",
        Step::Fade => "let the signal fade, so that no downlink reaches the UE",
        Step::Freeze => "freeze Node A, so that it numbers nothing more",
        Step::Status => "give Node B the status, which says where the numbers go on",
        Step::Arrive => "let the UE reach Node B",
        Step::SwitchPath => "switch the core's path to Node B",
        Step::EndOldPath => "send the core's End Marker, the last packet of the old path",
        Step::Release => "release the UE at Node A",
    }
}

/// A program as a shell is told it: by its name if that finds it, and else by its path.
fn word(program: &Path) -> String {
    let (name, path) = (program.file_name().unwrap_or_default(), env::var_os("PATH"));
    let mut found = path.iter().flat_map(env::split_paths).map(|folder| folder.join(name));
    let is_found = found.find(|own| own.exists()).is_some_and(|own| own == program);
    let word = if is_found { name } else { program.as_os_str() }.to_string_lossy();
    match word.chars().all(|own| own.is_alphanumeric() || "/._-".contains(own)) {
        true => word.into_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}
