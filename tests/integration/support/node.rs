//! The real binary: as a server, and as a command.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use serde_json::Value;

use super::{Http, NatsServer, eventually};

pub const ADMIN_KEY: &str = "key_for_the_tests_admin";
pub const MASTER_KEY: &str = "dG9rZW52YXVsdCB0ZXN0IGtleSwgbm90IHNlY3JldCE=";

pub struct Node {
    process: Option<Child>,
    dir: tempfile::TempDir,
    /// The flags that say where the vault is stored.
    pub storage: Vec<String>,
    /// The other flags of `serve`.
    pub flags: Vec<String>,
    /// Empty if the flags name a file instead.
    pub master_key: String,
    /// Shell commands that run first in the server's process, such as `ulimit`.
    pub prelude: Option<&'static str>,
    /// With the admin's key. Its URL changes at each start.
    pub admin: Http,
}

#[derive(Debug)]
pub struct Outcome {
    pub succeeded: bool,
    pub stdout: String,
    pub stderr: String,
}

impl Node {
    pub fn embedded() -> Self {
        Self::new(None, &[]).started()
    }

    pub fn on(nats: &NatsServer) -> Self {
        Self::new(Some(nats), &[]).started()
    }

    /// Not yet started.
    pub fn new(nats: Option<&NatsServer>, flags: &[&str]) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let mut storage =
            vec!["--data-dir".to_owned(), dir.path().join("data").to_str().unwrap().to_owned()];
        storage.extend(nats.into_iter().flat_map(|nats| ["--nats".to_owned(), nats.url.clone()]));
        let flags = flags.iter().map(ToString::to_string).collect();
        Self {
            process: None,
            dir,
            storage,
            flags,
            master_key: MASTER_KEY.to_owned(),
            prelude: None,
            admin: Http::new(""),
        }
    }

    #[track_caller]
    pub fn started(mut self) -> Self {
        self.start();
        self
    }

    #[track_caller]
    pub fn start(&mut self) {
        self.try_start().unwrap_or_else(|log| panic!("the node did not start: {log}"));
    }

    /// Waits until the node is ready, or gives its log if it exits instead.
    pub fn try_start(&mut self) -> Result<(), String> {
        let mut serve =
            self.tool_command(&["serve", "--listen", "127.0.0.1:0", "--log-level", "debug"]);
        if let Some(prelude) = self.prelude {
            let mut shell = Command::new("/bin/sh");
            shell.args(["-c", &format!(r#"{prelude} && exec "$0" "$@""#)]).arg(serve.get_program());
            shell.args(serve.get_args()).env_clear();
            shell.envs(serve.get_envs().filter_map(|(name, value)| Some((name, value?))));
            serve = shell;
        }
        serve.args(&self.flags).stderr(File::create(self.path("log")).unwrap());
        serve.env("TOKENVAULT_BOOTSTRAP_KEY", ADMIN_KEY);
        self.process = Some(serve.spawn().unwrap());
        let address = eventually("the node to be ready", || match self.logged("ready") {
            Some(line) => Some(Ok(line["address"].as_str().unwrap().to_owned())),
            None => self.has_exited().then(|| Err(self.log())),
        })?;
        self.admin = Http::new(&format!("http://{address}")).key(ADMIN_KEY);
        Ok(())
    }

    /// By SIGTERM, which must end it cleanly.
    #[track_caller]
    pub fn stop(&mut self) {
        let mut process = self.process.take().unwrap();
        signal(process.id(), "TERM");
        assert!(process.wait().unwrap().success(), "{}", self.log());
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill();
            let _ = process.wait();
        }
    }

    pub fn has_exited(&mut self) -> bool {
        self.process.as_mut().is_none_or(|process| process.try_wait().unwrap().is_some())
    }

    /// A place in the node's scratch folder. `data` is its data folder.
    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.dir.path().join(name)
    }

    /// The files in which the first index keeps its sealed entities, oldest first.
    pub fn documents(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.path("data/index/1/documents")).unwrap();
        let mut files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        files.sort_by_key(|file| file.file_name().unwrap().to_str().unwrap().parse::<u64>().ok());
        files
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    /// The first log line with this message.
    pub fn logged(&self, message: &str) -> Option<Value> {
        self.log()
            .lines()
            .filter_map(|line| serde_json::from_str::<Value>(line).ok())
            .find(|line| line["message"] == message)
    }

    /// Another node of this vault, not yet started.
    pub fn second(&self, nats: Option<&NatsServer>, flags: &[&str]) -> Self {
        let mut second = Self::new(nats, flags);
        if nats.is_none() {
            second
                .storage
                .extend(["--store-dir".to_owned(), self.path("data").to_str().unwrap().to_owned()]);
        }
        second
    }

    /// A command with this node's storage flags.
    pub fn tool_command(&self, args: &[&str]) -> Command {
        let mut tool = command(args);
        tool.args(&self.storage).envs(
            (!self.master_key.is_empty()).then_some(("TOKENVAULT_MASTER_KEY", &self.master_key)),
        );
        tool
    }

    pub fn tool(&self, args: &[&str]) -> Outcome {
        run(&mut self.tool_command(args), "")
    }

    pub fn pid(&self) -> Option<u32> {
        self.process.as_ref().map(Child::id)
    }

    /// Runs a client command against this node, as its admin.
    pub fn cli(&self, args: &[&str], stdin: impl AsRef<[u8]>) -> Outcome {
        run(
            command(args)
                .env("TOKENVAULT_URL", &self.admin.url)
                .env("TOKENVAULT_API_KEY", ADMIN_KEY),
            stdin,
        )
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.kill();
    }
}

impl Outcome {
    /// The standard output of a command that must have succeeded.
    #[track_caller]
    pub fn ok(self) -> String {
        assert!(self.succeeded, "{self:?}");
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    #[track_caller]
    pub fn fails_with(self, cause: &str) {
        assert!(!self.succeeded && self.stderr.contains(cause), "wanted `{cause}` in {self:?}");
    }
}

pub fn signal(pid: u32, name: &str) {
    assert!(Command::new("kill").args(["-s", name, &pid.to_string()]).status().unwrap().success());
}

/// The binary, without the developer's own settings.
pub fn command(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tokenvault"));
    command.args(args).env_clear();
    command
}

pub fn run(command: &mut Command, stdin: impl AsRef<[u8]>) -> Outcome {
    let mut process = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut pipe, input) = (process.stdin.take().unwrap(), stdin.as_ref().to_vec());
    std::thread::spawn(move || pipe.write_all(&input));
    let output = process.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Outcome {
        succeeded: output.status.success(),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}
