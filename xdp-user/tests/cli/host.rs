//! A state folder with the API served in it, and ways to run programs against it.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use baton::api::Server;
use baton::model::Config;
use serde_json::Value;
use tempfile::TempDir;
use tokio::sync::oneshot;

use crate::scripted::Scripted;

pub(crate) const SOURCE: &str = include_str!("../../../examples/source.toml");

pub(crate) struct Host {
    pub(crate) control: Arc<Scripted>,
    pub(crate) dir: TempDir,
    server: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Host {
    pub(crate) fn start() -> Self {
        Self::with(&Config::default())
    }

    pub(crate) fn with(config: &Config) -> Self {
        let (dir, control) = (TempDir::new().unwrap(), Arc::new(Scripted::new()));
        let server = Server::prepare(dir.path(), config).unwrap();
        let ((ready, is_ready), (stop, stopped)) = (mpsc::channel(), oneshot::channel());
        let serving = server.serve(control.clone(), async move {
            ready.send(()).unwrap();
            let _ = stopped.await;
        });
        let thread = thread::spawn(move || block_on(serving).unwrap());
        is_ready.recv().unwrap();
        Self { control, dir, server: Some((stop, thread)) }
    }

    pub(crate) fn stop(&mut self) {
        if let Some((stop, thread)) = self.server.take() {
            drop(stop);
            thread.join().unwrap();
        }
    }

    pub(crate) fn socket(&self) -> PathBuf {
        self.dir.path().join("baton.sock")
    }

    /// `baton` with the words of `line`, in and for the state folder.
    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_baton"));
        command.current_dir(&self.dir).env("BATON_STATE_DIR", self.dir.path());
        command.args(line.split(' '));
        command
    }

    pub(crate) fn baton(&self, line: &str) -> Ran {
        self.feed(line, "")
    }

    pub(crate) fn feed(&self, line: &str, input: &str) -> Ran {
        run(&mut self.command(line), input)
    }

    /// The calls that the controller has noted since this was last asked.
    pub(crate) fn calls(&self) -> Vec<String> {
        std::mem::take(&mut self.control.calls.lock().unwrap())
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        self.stop();
    }
}

/// How a program ended.
#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Ran {
    #[track_caller]
    pub(crate) fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{self:?}");
        self.stdout
    }

    #[track_caller]
    pub(crate) fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    #[track_caller]
    pub(crate) fn fails(self, code: i32, saying: &str) {
        assert!(self.code == Some(code) && self.stderr.contains(saying), "{self:?}");
        assert_eq!(self.stdout, "");
    }
}

pub(crate) fn run(command: &mut Command, input: &str) -> Ran {
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = piped.spawn().expect("`cargo xtask setup` installs what the tests run");
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|s| String::from_utf8(s).unwrap());
    Ran { code: output.status.code(), stdout, stderr }
}

pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    Server::runtime().unwrap().block_on(future)
}

#[track_caller]
pub(crate) fn wait_until(mut done: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !done() {
        assert!(Instant::now() < deadline, "waited in vain");
        thread::sleep(Duration::from_millis(5));
    }
}

pub(crate) fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}
