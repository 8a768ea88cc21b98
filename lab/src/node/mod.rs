//! A host that runs the real `baton` binary.

mod api;
mod cli;
mod cu_up;
mod store;

use std::fs::{self, File};
use std::path::{self, Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{Id, WaitPidFlag, waitid};
use nix::unistd::Pid;

pub use api::Events;
pub use cli::Outcome;
use store::DescriptorStore;

use crate::net::{Host, Namespace};
use crate::{Mode, Plan, wait_for};

const CONFIG: &str = "/run/baton.toml";
const LOG: &str = "/run/baton.log";

/// A base station's host. Baton finds its default state and pin folders there, and they are
/// this node's alone.
#[derive(Debug)]
pub struct Node {
    /// Its namespace and interfaces.
    pub host: Host,
    baton: PathBuf,
    mode: Option<Mode>,
    /// What the plan has for its configuration file.
    config: String,
    controller: Mutex<Option<Child>>,
    store: OnceLock<Arc<DescriptorStore>>,
}

impl Node {
    pub(crate) fn new(host: Host, plan: &Plan) -> Result<Self> {
        let baton = path::absolute(&plan.baton)?;
        let (mode, config) = (plan.mode, plan.config.clone());
        let (controller, store) = (Mutex::new(None), OnceLock::new());
        let node = Self { host, baton, mode, config, controller, store };
        node.configure("")?;
        Ok(node)
    }

    /// Gives its next controller the plan's configuration, followed by these tables.
    pub fn configure(&self, tables: &str) -> Result<()> {
        self.write(CONFIG, self.config.clone() + tables)
    }

    /// Gives its controllers from now on a descriptor store, as systemd does.
    pub fn keep_descriptors(&self) -> Result<()> {
        let opened = self.store.set(DescriptorStore::open(&self.host.namespace)?);
        opened.ok().context("the node has a descriptor store already")
    }

    /// The names of the descriptors in its store.
    pub fn kept_descriptors(&self) -> Result<Vec<String>> {
        self.store.get().context("the node has no descriptor store")?.names()
    }

    /// Writes a file under the node's `/run`, for its commands to read.
    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) -> Result<()> {
        ensure!(path.starts_with("/run/"), "{path} is outside /run, and so not the node's own");
        fs::write(self.host.namespace.path(path), content)
            .with_context(|| format!("writing {path}"))
    }

    /// The `baton` command, to be run on this node.
    pub fn command(&self) -> Command {
        self.command_of(&self.baton)
    }

    /// The `baton` command as its service manager runs it.
    fn service(&self) -> Result<Command> {
        let Some(store) = self.store.get() else { return Ok(self.command()) };
        // Only the child knows its process id before it runs.
        let mut shell = self.command_of(Path::new("sh"));
        shell.args(["-c", r#"LISTEN_PID=$$ exec "$0" "$@""#]).arg(&self.baton);
        store.pass_to(&mut shell)?;
        Ok(shell)
    }

    /// Any program, to be run on this node.
    pub fn command_of(&self, program: &Path) -> Command {
        let mut command = self.host.namespace.command(program);
        // The caller's settings could point at a Baton outside the lab.
        command.env_remove("BATON_STATE_DIR").env_remove("BATON_PIN_DIR");
        command.env_remove("NOTIFY_SOCKET").env_remove("LISTEN_FDS").stdin(Stdio::null());
        command
    }

    /// Runs `baton run` on all the node's interfaces, and returns once it serves.
    pub fn start(&self) -> Result<()> {
        self.start_with(&[])
    }

    /// As [`Self::start`], with more arguments.
    pub fn start_with(&self, arguments: &[&str]) -> Result<()> {
        let mut controller = self.controller();
        ensure!(controller.is_none(), "the controller is already running");
        let mut run = self.service()?;
        run.args(["run", "--config", CONFIG]).args(arguments);
        for interface in self.host.interfaces() {
            run.args(["--iface", &interface]);
        }
        match self.mode {
            Some(Mode::Native) => run.args(["--mode", "native"]),
            Some(Mode::Generic) => run.args(["--mode", "generic"]),
            None => &mut run,
        };
        let log = File::options().create(true).append(true).open(self.host.namespace.path(LOG))?;
        run.stdout(log.try_clone()?).stderr(log);

        let child = Namespace::spawn_lasting(run)
            .with_context(|| format!("cannot start {}", self.baton.display()))?;
        let child = controller.insert(child);
        let started = wait_for("the controller to serve", || match child.try_wait()? {
            Some(status) => bail!("`baton run` ended ({status}):\n{}", self.log()),
            None => Ok(self.status().is_ok()),
        });
        if !matches!(child.try_wait(), Ok(None)) {
            *controller = None;
        }
        started
    }

    /// Ends the controller as a crash would. What it has pinned stays.
    pub fn kill(&self) -> Result<()> {
        self.end_controller(Signal::SIGKILL).map(drop)
    }

    /// Asks the controller to stop, and says how it exited.
    pub fn stop(&self) -> Result<ExitStatus> {
        self.end_controller(Signal::SIGTERM)
    }

    /// Does something while the controller stands still, as on a host that is overloaded.
    pub fn while_stopped<T>(&self, action: impl FnOnce() -> Result<T>) -> Result<T> {
        let pid = self.pid().context("the controller is not running")?;
        let pid = Pid::from_raw(pid.cast_signed());
        kill(pid, Signal::SIGSTOP)?;
        waitid(Id::Pid(pid), WaitPidFlag::WSTOPPED)?;
        let result = action();
        kill(pid, Signal::SIGCONT)?;
        result
    }

    /// The process id of the controller, while it runs.
    pub fn pid(&self) -> Option<u32> {
        self.controller().as_ref().map(Child::id)
    }

    /// All that its controllers have printed.
    pub fn log(&self) -> String {
        fs::read_to_string(self.host.namespace.path(LOG)).unwrap_or_default()
    }

    fn end_controller(&self, signal: Signal) -> Result<ExitStatus> {
        let mut controller = self.controller();
        let child = controller.as_mut().context("the controller is not running")?;
        kill(Pid::from_raw(child.id().cast_signed()), signal)?;
        wait_for("the controller to exit", || Ok(child.try_wait()?.is_some()))?;
        let status = child.wait()?;
        *controller = None;
        Ok(status)
    }

    fn controller(&self) -> MutexGuard<'_, Option<Child>> {
        self.controller.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if let Some(mut child) = self.controller().take() {
            // Either fails only if the child is already gone.
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}
