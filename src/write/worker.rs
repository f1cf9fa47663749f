//! The writer's thread: it follows the log, and commits the waiting requests in groups.

use std::collections::VecDeque;
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::{join, maybe_done, poll_fn};
use tokio::runtime::Handle;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep};

use super::job::{Answers, Job};
use super::schedule::Round;
use super::{Follower, Transaction};
use crate::domain::time::Clock;
use crate::domain::{Error, Ordinal, Result};
use crate::index::Increment;
use crate::log::{Chain, CommitId, Fetched, Log, Turns};
use crate::metrics::METRICS;

/// Past this many waiting requests, more would only time out.
pub const QUEUE_MAX: usize = 4_096;

/// The log's end is checked this often even if no node announces a commit.
const POLL_EVERY: Duration = Duration::from_secs(1);

/// Outlasts the election of a stream leader.
const RESEND_FOR: Duration = Duration::from_secs(6);
const CONTEND_FOR: Duration = Duration::from_secs(15);
/// However long each attempt is, there are enough to ask for a turn and to use it.
const LOSSES_MIN: usize = 5;

/// Key pages are made this many ordinals before they are needed, while a commit syncs.
const KEYS_AHEAD: u32 = 2_048;

/// Jobs that were decided during a longer sync are decided again, since their clock has fallen behind.
const DECIDED_AHEAD_FOR: Duration = Duration::from_millis(100);

pub struct Worker {
    follower: Arc<Follower>,
    clock: Clock,
    queue: mpsc::Receiver<Box<dyn Job>>,
    /// Taken from the queue, in order, and not yet settled.
    jobs: VecDeque<Box<dyn Job>>,
    answers: Arc<Answers>,
    /// By the writer's own connection.
    log: Arc<dyn Log>,
    turns: Turns,
}

impl Worker {
    /// The thread's own runtime serves only the appends. All else that it starts goes to `shared`,
    /// which keeps running while this thread computes.
    pub async fn run(
        follower: Arc<Follower>,
        clock: Clock,
        queue: mpsc::Receiver<Box<dyn Job>>,
        shared: Handle,
        mut stopping: watch::Receiver<bool>,
    ) {
        let serve = async {
            let (log, turns) = Arc::clone(&follower.stores.log).for_writer().await;
            let (follower, jobs, answers) =
                (Arc::clone(&follower), VecDeque::new(), Arc::default());
            let mut worker = Self { follower, clock, queue, jobs, answers, log, turns };
            let mut serve = pin!(worker.serve());
            poll_fn(|context| {
                let _entered = shared.enter();
                serve.as_mut().poll(context)
            })
            .await
        };
        let served = tokio::select! {
            served = AssertUnwindSafe(serve).catch_unwind() => {
                served.unwrap_or_else(|_| Err(Error::internal("the writer panicked; restart the node")))
            }
            _ = stopping.wait_for(|stop| *stop) => Ok(()),
        };
        if let Err(failure) = served {
            follower.progress.send_modify(|progress| progress.failure = Some(failure));
        }
        // `stop` waits for `stopping` to be dropped, and the stores must be let go by then.
        drop(follower);
    }

    /// Ends only if the log cannot be trusted.
    async fn serve(&mut self) -> Result<()> {
        let (follower, mut reachable, mut next) = (Arc::clone(&self.follower), true, None);
        let answers = Arc::clone(&self.answers);
        let mut outcome = self.follower.catch_up().await.map(drop);
        loop {
            match outcome {
                Ok(()) if !reachable => tracing::info!("the log is reachable again"),
                Err(Error::Unavailable(ref cause)) if reachable => {
                    tracing::warn!(cause, "the log is unreachable")
                }
                Ok(()) | Err(Error::Unavailable(_)) => {}
                Err(failure) => return Err(failure),
            }
            reachable = outcome.is_ok();
            // They go out as soon as the step has to wait, if it has not sent them by then.
            (outcome, ()) = join(self.step(&follower, &mut next), async { answers.send() }).await;
        }
    }

    /// `next` is the round that was begun while the last commit synced.
    async fn step<'a>(
        &mut self,
        follower: &'a Follower,
        next: &mut Option<Round<'a>>,
    ) -> Result<()> {
        if self.jobs.is_empty() {
            let sequence = self.follower.index.snapshot().head.sequence;
            tokio::select! {
                biased;
                () = self.turns.grown_past(sequence) => {}
                Some(job) = self.queue.recv() => self.jobs.push_back(job),
                () = sleep(POLL_EVERY) => {}
            }
        }
        let _turn = follower.turn.lock().await;
        let outcome =
            if self.jobs.is_empty() { follower.catch_up().await.map(drop) } else { Ok(()) };
        let outcome = match outcome {
            Ok(()) => self.commit_waiting(follower, next).await,
            failed => failed,
        };
        if let Err(error) = &outcome {
            // Those behind would each wait just as long for the same answer.
            *next = None;
            self.take_waiting();
            self.jobs.drain(..).for_each(|job| job.finish(Some(error)));
        }
        outcome
    }

    fn take_waiting(&mut self) {
        while self.jobs.len() < QUEUE_MAX
            && let Ok(job) = self.queue.try_recv()
        {
            self.jobs.push_back(job);
        }
    }

    async fn commit_waiting<'a>(
        &mut self,
        follower: &'a Follower,
        next: &mut Option<Round<'a>>,
    ) -> Result<()> {
        self.take_waiting();
        let deadline = Instant::now() + CONTEND_FOR;
        let mut losses = 0;
        while !self.jobs.is_empty() {
            let announced = self.turns.wait().await;
            follower.read_announced(&*self.log, announced).await?;
            self.take_waiting();
            let started = Instant::now();
            if let Some(decided) = self.try_group(follower, next).await? {
                self.answers.hold(self.jobs.drain(..decided));
                if next.is_none() {
                    self.answers.send();
                }
                return Ok(());
            }
            losses += 1;
            // The next attempt may be lost before the winner hears this, so there is time for another.
            self.turns.ask(if losses > 1 { started.elapsed() * 3 } else { Duration::ZERO }).await;
            if losses >= LOSSES_MIN && Instant::now() > deadline {
                return Err(Error::Unavailable(
                    "other nodes keep appending first; try again".into(),
                ));
            }
        }
        Ok(())
    }

    /// Gives how many jobs were settled, or `None` if the log had moved on.
    async fn try_group<'a>(
        &mut self,
        follower: &'a Follower,
        next: &mut Option<Round<'a>>,
    ) -> Result<Option<usize>> {
        let Follower { chain, keys, index, .. } = follower;
        let log = &Arc::clone(&self.log);
        let (snapshot, begun) = (index.snapshot(), next.take());
        index.check_room()?;
        let clock = Arc::clone(&self.clock);
        let begin = |snapshot| Round::new(Transaction::new(snapshot, keys, clock(), &**log));
        let begun = begun.filter(|round| round.transaction.snapshot().head == snapshot.head);
        let round = begun.unwrap_or_else(|| {
            self.answers.send();
            let mut round = begin(Arc::clone(&snapshot));
            round.decide(&mut self.jobs, 0);
            round
        });
        let Round { mut transaction, decided, .. } = round;
        if transaction.is_empty() {
            self.turns.pass().await;
            // Else a lagging node would answer 404 for a token that exists.
            return Ok((!follower.catch_up().await?).then_some(decided));
        }
        follower.stores.clock.check().and(keys.root.check_followed())?;
        transaction.add_tombstones()?;
        transaction.provide_keys().await?;
        let (commit, updates) = transaction.seal()?;
        let (message, head) = chain.link(&snapshot.head, &commit)?;
        let (bytes, started) = (message.len(), Instant::now());
        // If the keys ahead cannot be made, the commit that needs them tries again.
        let keys_ahead = keys.provide(Ordinal(head.next_ordinal.0.saturating_add(KEYS_AHEAD)));
        let append = join(append(chain, &**log, head.last_commit(), message), keys_ahead);
        let mut append = pin!(maybe_done(append));
        let _ = append.as_mut().now_or_never();
        // Lets the connection send it.
        tokio::task::yield_now().await;
        self.answers.send();
        // While the log syncs, the segment is built, and the next jobs are decided as if it had.
        let increment = Increment::new(updates);
        let mut ahead = None;
        while let Ok(increment) = &increment {
            if self.jobs.len() > decided {
                let begin = || begin(Arc::new(snapshot.after(increment, head.clone())));
                ahead.get_or_insert_with(begin).decide(&mut self.jobs, decided);
            }
            tokio::select! {
                biased;
                () = append.as_mut() => break,
                Some(job) = self.queue.recv(), if self.jobs.len() < QUEUE_MAX => self.jobs.push_back(job),
            }
            self.take_waiting();
        }
        append.as_mut().await;
        let is_ours = append.take_output().map_or(Ok(false), |(is_ours, _)| is_ours);
        if !follower.last_failure.note(is_ours)? {
            METRICS.commit_conflicts.inc();
            follower.catch_up().await?;
            return Ok(None);
        }
        self.turns.end(head.sequence).await;
        *next = ahead.filter(|_| started.elapsed() < DECIDED_AHEAD_FOR);
        METRICS.commit_events.observe(commit.entries.len() as f64);
        METRICS.commit_bytes.observe(bytes as f64);
        let (position, tag) = (head.position, head.tag());
        self.follower.recent.offer(Fetched { first: position, position, tag, commit });
        index.apply(vec![increment?], head)?;
        self.follower.confirm();
        Ok(Some(decided))
    }
}

/// Resends until the sequence is filled, and says whether by this message.
///
/// Giving up is safe: the next append has the same condition, so at most one of them lands.
async fn append(chain: &Chain, log: &dyn Log, commit: CommitId, message: Bytes) -> Result<bool> {
    let deadline = Instant::now() + RESEND_FOR;
    let (mut uncertain, compactions) = (false, log.compactions());
    loop {
        let cause = match log.append(commit.sequence - 1, message.clone()).await {
            Ok(true) => return Ok(true),
            Ok(false) if !uncertain => return Ok(false),
            Ok(false) => match chain.has(log, commit).await {
                Ok(Some(is_ours)) => return Ok(is_ours),
                Ok(None) => "another append is in flight, or the log was compacted".to_owned(),
                Err(error) => error.to_string(),
            },
            Err(Error::Unavailable(cause)) => cause,
            Err(failure) => return Err(failure),
        };
        uncertain = true;
        if Instant::now() > deadline
            || !(log.may_recover_soon() || log.compactions() != compactions)
        {
            return Err(Error::Unavailable(format!("{cause}; the write may or may not be stored")));
        }
        sleep(Duration::from_millis(100)).await;
    }
}
