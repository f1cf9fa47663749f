//! Two nodes on one log, and the means to stop and start them.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use rand::prelude::*;
use serde_json::json;

use super::followers::failing_receiver;
use crate::support::*;

/// Flushes and merges never stop, and a clock that is a year ahead has something to destroy.
const FLAGS: [&str; 6] =
    ["--flush-events", "12", "--archive-retention", "30d", "--audit-retention", "30d"];

pub struct Rig {
    pub nodes: [Node; 2],
    /// For each node, one to each server.
    pub proxies: [Vec<Proxy>; 2],
    pub servers: Vec<NatsServer>,
    pub endpoints: Arc<Endpoints>,
    pub mirror: Mirror,
    pub receiver: Receiver,
    pub master_key: String,
    /// Only the second node's index is ever damaged, so the first one's must always verify.
    pub has_damaged_index: bool,
}

/// The records of a backup.
pub struct Saved {
    pub log: Vec<Vec<u8>>,
    pub audit: Vec<Vec<u8>>,
}

/// What the clients share.
#[derive(Default)]
pub struct Endpoints {
    open: Mutex<[Option<Http>; 2]>,
    acknowledged: AtomicU64,
    /// How many more calls the clients may begin.
    allowance: AtomicU64,
}

impl Rig {
    pub fn embedded() -> Self {
        let first = Node::new(None, &FLAGS);
        let second = first.second(None, &FLAGS);
        Self::new([first, second], Default::default(), Vec::new())
    }

    pub fn cluster() -> Self {
        Self::on(NatsServer::cluster().into())
    }

    pub fn one_server() -> Self {
        Self::on(vec![NatsServer::start()])
    }

    fn on(servers: Vec<NatsServer>) -> Self {
        let replicas = servers.len().to_string();
        let proxies = [(); 2]
            .map(|()| servers.iter().map(|server| Proxy::to(server.address())).collect::<Vec<_>>());
        let nodes = proxies.each_ref().map(|proxies| {
            let urls = servers.iter().zip(proxies).map(|(server, proxy)| {
                server.url.replace(server.address(), &proxy.address.to_string())
            });
            let mut node = Node::new(None, &FLAGS);
            let urls = urls.collect::<Vec<_>>().join(",");
            node.storage.extend(["--nats", &urls, "--replicas", &replicas].map(str::to_owned));
            node
        });
        Self::new(nodes, proxies, servers)
    }

    pub fn name(&self) -> &str {
        match self.servers.len() {
            0 => "embedded",
            1 => "one server",
            _ => "cluster",
        }
    }

    /// One with no index, not yet started.
    pub fn third_node(&self) -> Node {
        let mut node = Node::new(None, &FLAGS);
        node.master_key.clear();
        // All but the data folder.
        node.storage.extend_from_slice(&self.nodes[1].storage[2..]);
        node
    }

    /// Gives the command's error if it fails.
    pub fn backup(&self, at: usize) -> Result<Saved, String> {
        let node = &self.nodes[at];
        let _ = fs::remove_dir_all(node.path("backup"));
        let outcome = node.tool(&["backup", &node.path_text("backup")]);
        if !outcome.succeeded {
            assert!(!node.path("backup/log.backup").exists(), "{outcome:?}");
            return Err(outcome.stderr);
        }
        Ok(Saved { log: node.records("backup", "log"), audit: node.records("backup", "audit") })
    }

    /// Adds to the backup that grows throughout the vault's life.
    pub fn add_to_backup(&self, at: usize) {
        self.run_tool(at, &["backup", &self.growing_backup()]);
    }

    pub fn growing_backup(&self) -> String {
        self.nodes[0].path_text("growing")
    }

    pub fn whole_backup(&self, at: usize) -> Saved {
        eventually("a backup", || {
            self.backup(at).inspect_err(|cause| assert!(is_outage(cause), "{cause}")).ok()
        })
    }

    pub fn kill(&mut self, at: usize) {
        self.assert_alive(at);
        self.endpoints.close(at);
        self.nodes[at].kill();
    }

    pub fn start(&mut self, at: usize) {
        self.start_unseen(at);
        self.open(at);
    }

    pub fn open(&self, at: usize) {
        self.endpoints.open.lock()[at] = Some(self.nodes[at].admin.clone());
    }

    /// The clients do not call it until it is opened.
    pub fn start_unseen(&mut self, at: usize) {
        let node = &mut self.nodes[at];
        wait_until("a node to start", || {
            let failure = node.try_start().err();
            let cause = failure.as_ref().and_then(|log| log.lines().last());
            assert!(cause.is_none_or(is_outage), "{failure:?}");
            failure.is_none()
        });
    }

    /// Repeats the command for as long as an outage fails it.
    pub fn run_tool(&self, at: usize, args: &[&str]) {
        wait_until(&args.join(" "), || {
            let outcome = self.nodes[at].tool(args);
            assert!(outcome.succeeded || is_outage(&outcome.stderr), "{outcome:?}");
            outcome.succeeded
        });
    }

    pub fn assert_running(&mut self) {
        (0..2).for_each(|at| self.assert_alive(at));
    }

    /// Commits something, and gives its position.
    pub fn fence(&mut self) -> String {
        let reply = patiently(|| {
            self.assert_running();
            self.nodes[0].admin.post("/tokens", json!({"type": "token", "data": 0}))
        });
        assert_eq!(reply.status, 201, "{}", reply.text);
        reply.header("vault-position").to_owned()
    }

    /// Which server leads the log's stream.
    pub fn leader(&self) -> usize {
        let bus = Bus::connect(&self.servers[0].url);
        eventually("a leader", || bus.log_leader())
    }

    /// Replaces the key file of both nodes at once.
    pub fn give_keys(&self, keys: &str) {
        let staged = self.nodes[0].write_file("staged", keys);
        fs::rename(staged, self.key_file()).unwrap();
    }

    fn new(nodes: [Node; 2], proxies: [Vec<Proxy>; 2], servers: Vec<NatsServer>) -> Self {
        let (endpoints, master_key) = (Arc::default(), MASTER_KEY.into());
        let (mirror, receiver) = (Mirror::default(), failing_receiver());
        let mut rig = Self {
            nodes,
            proxies,
            servers,
            endpoints,
            mirror,
            receiver,
            master_key,
            has_damaged_index: false,
        };
        rig.give_keys(MASTER_KEY);
        for at in 0..2 {
            let file = rig.key_file();
            rig.nodes[at].use_master_key_file(file);
            rig.nodes[at].flags.extend(rig.receiver.flags().map(str::to_owned));
            rig.start(at);
        }
        let fields = json!({"name": "receiver", "url": rig.receiver.url});
        let made = patiently(|| rig.nodes[0].admin.post("/vault/v1/subscriptions", fields.clone()));
        assert!([201, 409].contains(&made.status), "{}", made.text);
        rig
    }

    fn key_file(&self) -> String {
        self.nodes[0].path_text("master")
    }

    fn assert_alive(&mut self, at: usize) {
        let node = &mut self.nodes[at];
        assert!(!node.has_exited(), "a node stopped: {:?}", node.log().lines().last());
    }
}

impl Saved {
    pub fn continues(&self, earlier: &Self) -> bool {
        self.log.starts_with(&earlier.log) && self.audit.starts_with(&earlier.audit)
    }
}

impl Endpoints {
    /// Before a node is killed, since its port may go to another program.
    pub fn close(&self, at: usize) {
        self.open.lock()[at] = None;
    }

    pub fn pick(&self, random: &mut StdRng) -> Option<Http> {
        let at = random.random_range(0..2);
        let open = self.open.lock();
        open[at].clone().or_else(|| open[1 - at].clone())
    }

    pub fn allow(&self, calls: u64) {
        self.allowance.fetch_max(calls, Ordering::Relaxed);
    }

    pub fn take_turn(&self) -> bool {
        let take = |left: u64| left.checked_sub(1);
        self.allowance.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).is_ok()
    }

    pub fn acknowledged(&self) -> u64 {
        self.acknowledged.load(Ordering::Relaxed)
    }

    pub fn count_acknowledgement(&self) {
        self.acknowledged.fetch_add(1, Ordering::Relaxed);
    }
}

/// Whether a command failed for a reason that passes. No fault may look like damage.
pub fn is_outage(error: &str) -> bool {
    ["JetStream is unavailable", "cannot connect to NATS", "database is locked"]
        .iter()
        .any(|cause| error.contains(cause))
}
