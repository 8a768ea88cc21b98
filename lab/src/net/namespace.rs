//! Namespaces that have no name.
//!
//! Only file descriptors and child processes keep them alive, and the children die with us. So
//! nothing is left behind even after `kill -9`, and any number of labs can run side by side.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{self, Child, Command, Stdio};
use std::sync::{Arc, LazyLock, mpsc};
use std::{panic, thread};

use anyhow::{Context, Result, ensure};
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, CpuSet, sched_getaffinity, sched_setaffinity, setns, unshare};
use nix::sys::{prctl, signal::Signal};
use nix::unistd::Pid;

/// A network namespace, and a mount namespace with its own `/sys`, `/sys/fs/bpf` and `/run`.
#[derive(Clone, Debug)]
pub struct Namespace(Arc<Handles>);

#[derive(Debug)]
struct Handles {
    net: File,
    mounts: File,
    root: File,
}

impl Namespace {
    /// Makes an empty one.
    pub fn new() -> Result<Self> {
        on_own_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS)
                .context("cannot make a network namespace (this needs root: try sudo)")?;
            let none = None::<&str>;
            mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_PRIVATE, none)
                .context("cannot make the mounts of a new namespace private")?;
            for (kind, path) in [("sysfs", "/sys"), ("bpf", "/sys/fs/bpf"), ("tmpfs", "/run")] {
                mount(Some(kind), path, Some(kind), MsFlags::empty(), none)
                    .with_context(|| format!("cannot mount {kind} on {path} in a new namespace"))?;
            }
            Ok(Self(Arc::new(Handles {
                net: File::open("/proc/thread-self/ns/net")?,
                mounts: File::open("/proc/thread-self/ns/mnt")?,
                root: File::open("/")?,
            })))
        })
    }

    /// Runs `work` inside the network namespace. A socket made there stays there.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        on_own_thread(|| {
            setns(&self.0.net, CloneFlags::CLONE_NEWNET)?;
            work()
        })
    }

    /// The path by which this process reaches what is `path` inside.
    pub fn path(&self, path: &str) -> PathBuf {
        format!("{}{path}", descriptor_path(&self.0.root)).into()
    }

    /// A command that runs inside, from `/`, and is killed when the thread that starts it ends.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let handles = Arc::clone(&self.0);
        let parent = process::id();
        let join = move || {
            setns(&handles.net, CloneFlags::CLONE_NEWNET)?;
            setns(&handles.mounts, CloneFlags::CLONE_NEWNS)?;
            prctl::set_pdeathsig(Signal::SIGKILL)?;
            // A parent that died just now has sent no signal.
            let orphaned = std::os::unix::process::parent_id() != parent;
            if orphaned { Err(io::ErrorKind::Interrupted.into()) } else { Ok(()) }
        };
        let mut command = Command::new(program);
        // SAFETY: between fork and exec, `join` only makes system calls and allocates nothing.
        unsafe { command.pre_exec(join) };
        command
    }

    /// Runs `ip` commands inside, one a line, and returns what they print.
    pub fn ip(&self, script: &str) -> Result<String> {
        let mut ip = self.command("ip");
        ip.args(["-batch", "-"]).stdin(Stdio::piped());
        let mut ip = (ip.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn())
            .context("cannot run `ip`: install iproute2")?;
        writeln!(ip.stdin.take().expect("piped above"), "{script}")?;
        let output = ip.wait_with_output()?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "`ip` refused: {complaint}in:\n{script}");
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }

    /// Sets `/proc/sys/net/NAME` inside, unless the kernel is built without that feature.
    pub fn sysctl(&self, name: &str, value: &str) -> Result<()> {
        self.enter(|| match fs::write(format!("/proc/sys/net/{name}"), value) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            result => result.with_context(|| format!("cannot set net/{name}")),
        })
    }

    /// What to write after `netns` in an `ip` command.
    pub(crate) fn handle(&self) -> String {
        descriptor_path(&self.0.net)
    }

    /// Starts a command from a thread that lasts as long as the process, and so does the child.
    pub(crate) fn spawn_lasting(command: Command) -> io::Result<Child> {
        type Order = (Command, mpsc::Sender<io::Result<Child>>);
        static PARENT: LazyLock<mpsc::Sender<Order>> = LazyLock::new(|| {
            let (sender, orders) = mpsc::channel::<Order>();
            thread::spawn(move || {
                for (mut command, reply) in orders {
                    let _ = reply.send(command.spawn());
                }
            });
            sender
        });
        let (reply, child) = mpsc::channel();
        PARENT.send((command, reply)).expect("the thread never ends");
        child.recv().expect("the thread answers every order")
    }
}

/// The CPUs that the calling thread may run on.
pub fn cpus() -> Result<Vec<usize>> {
    let allowed = sched_getaffinity(Pid::from_raw(0))?;
    Ok((0..CpuSet::count()).filter(|cpu| allowed.is_set(*cpu) == Ok(true)).collect())
}

/// Keeps the calling thread on one CPU.
pub fn pin_to_cpu(cpu: usize) -> Result<()> {
    let mut only = CpuSet::new();
    only.set(cpu)?;
    sched_setaffinity(Pid::from_raw(0), &only).with_context(|| format!("cannot run on CPU {cpu}"))
}

fn descriptor_path(file: &File) -> String {
    format!("/proc/{}/fd/{}", process::id(), file.as_raw_fd())
}

/// Namespaces belong to threads, so one that is thrown away leaves the caller where it was.
fn on_own_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(work).join().unwrap_or_else(|why| panic::resume_unwind(why)))
}
