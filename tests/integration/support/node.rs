//! The real binary as a server.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use serde_json::Value;

use super::{Http, NatsServer, Outcome, command, eventually, run, signal};

pub const ADMIN_KEY: &str = "key_for_the_tests_admin";
pub const MASTER_KEY: &str = "dG9rZW52YXVsdCB0ZXN0IGtleSwgbm90IHNlY3JldCE=";

/// The exit status at a failpoint.
pub const CRASHED: i32 = 86;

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
    /// For the next start only, such as `flush=return`.
    pub failpoints: String,
    /// With the admin's key. Its URL changes at each start.
    pub admin: Http,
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
        let mut node = Self {
            process: None,
            dir: tempfile::tempdir().unwrap(),
            storage: Vec::new(),
            flags: flags.iter().map(ToString::to_string).collect(),
            master_key: MASTER_KEY.to_owned(),
            prelude: None,
            failpoints: String::new(),
            admin: Http::new(""),
        };
        node.storage = vec!["--data-dir".to_owned(), node.path_text("data")];
        if let Some(nats) = nats {
            node.storage.extend(["--nats".to_owned(), nats.url.clone()]);
        }
        node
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
            serve = after_prelude(prelude, &serve);
        }
        serve.args(&self.flags).stderr(File::create(self.path("log")).unwrap());
        serve.env("TOKENVAULT_BOOTSTRAP_KEY", ADMIN_KEY);
        serve.env("FAILPOINTS", std::mem::take(&mut self.failpoints));
        self.process = Some(serve.spawn().unwrap());
        let address = eventually("the node to be ready", || match self.logged("ready") {
            Some(line) => Some(Ok(line["address"].as_str().unwrap().to_owned())),
            None => self.has_exited().then(|| Err(self.log())),
        })?;
        self.admin = Http::new(&format!("http://{address}")).key(ADMIN_KEY);
        Ok(())
    }

    /// Gives the log.
    #[track_caller]
    pub fn refuses_to_start(&mut self, cause: &str) -> String {
        let log = self.try_start().expect_err("the node must not start");
        assert!(log.contains(cause), "wanted `{cause}` in {log}");
        log
    }

    #[track_caller]
    pub fn restart(&mut self) {
        self.stop();
        self.start();
    }

    /// By SIGTERM, which must end it cleanly.
    #[track_caller]
    pub fn stop(&mut self) {
        assert!(self.try_stop(), "{}", self.log());
        self.checkpoint();
    }

    /// Says whether it ended with success.
    pub fn try_stop(&mut self) -> bool {
        let mut process = self.process.take().unwrap();
        signal(process.id(), "TERM");
        process.wait().unwrap().success()
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill();
            let _ = process.wait();
        }
    }

    /// Whether it has ended at a failpoint. It panics if it has ended otherwise.
    pub fn has_crashed(&mut self) -> bool {
        let status = self.process.as_mut().unwrap().try_wait().unwrap();
        status
            .inspect(|status| assert_eq!(status.code(), Some(CRASHED), "{}", self.log()))
            .is_some()
    }

    pub fn has_exited(&mut self) -> bool {
        self.process.as_mut().is_none_or(|process| process.try_wait().unwrap().is_some())
    }

    /// A place in the node's scratch folder. `data` is its data folder.
    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.dir.path().join(name)
    }

    /// [`Self::path`], for a command line.
    pub fn path_text(&self, name: &str) -> String {
        self.path(name).display().to_string()
    }

    /// Writes to the scratch folder, and gives the file's path.
    pub fn write_file(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        fs::write(self.path(name), contents).unwrap();
        self.path_text(name)
    }

    pub fn use_master_key_file(&mut self, path: String) {
        self.storage.extend(["--master-key-file".to_owned(), path]);
        self.master_key.clear();
    }

    pub fn remove_index(&self) {
        fs::remove_dir_all(self.path("data/index")).unwrap();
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
            second.storage.extend(["--store-dir".to_owned(), self.path_text("data")]);
        }
        second
    }

    /// A command with this node's storage flags.
    pub fn tool_command(&self, args: &[&str]) -> Command {
        let mut tool = command(args);
        tool.args(&self.storage).env("HOME", self.path("home"));
        self.use_shifted_clock(&mut tool);
        if !self.master_key.is_empty() {
            tool.env("TOKENVAULT_MASTER_KEY", &self.master_key);
        }
        tool
    }

    pub fn tool(&self, args: &[&str]) -> Outcome {
        run(&mut self.tool_command(args), "")
    }

    pub fn pid(&self) -> Option<u32> {
        self.process.as_ref().map(Child::id)
    }

    /// A client command against this node, as its admin.
    pub fn cli_command(&self, args: &[&str]) -> Command {
        let mut cli = command(args);
        cli.env("TOKENVAULT_URL", &self.admin.url).env("TOKENVAULT_API_KEY", ADMIN_KEY);
        cli
    }

    pub fn cli(&self, args: &[&str], stdin: impl AsRef<[u8]>) -> Outcome {
        run(&mut self.cli_command(args), stdin)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Runs `test` on a node of each log, which is not yet started.
pub fn on_both_logs(flags: &[&str], test: impl Fn(Node, Option<&NatsServer>)) {
    test(Node::new(None, flags), None);
    let nats = NatsServer::start();
    test(Node::new(Some(&nats), flags), Some(&nats));
}

/// `command`, run by a shell after `prelude`.
fn after_prelude(prelude: &str, command: &Command) -> Command {
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", &format!(r#"{prelude} && exec "$0" "$@""#)]);
    shell.arg(command.get_program()).args(command.get_args()).env_clear();
    shell.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    shell
}
