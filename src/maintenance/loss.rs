//! Finds what the stores have lost from their ends, and lets a vault go on without it.

use std::path::Path;

use super::amendments::Amendments;
use super::epoch::start_epoch;
use super::ledger::Ledger;
use super::trail::check_trail;
use super::walk::walk_what_is_left;
use crate::audit::{Auditor, clear_mark};
use crate::backend::LOSS_REMEDY;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::{Error, Ordinal, Position, Result, Timestamp};
use crate::format::Entry;
use crate::index::{Folder, Index};
use crate::keys::KeyRing;
use crate::log::{Chain, Head};
use crate::stores::Stores;

pub struct Loss {
    /// A sentence for each sign of a loss. Empty if there is none.
    pub findings: Vec<String>,
    /// After the last commit that is left.
    pub head: Head,
    pub is_in_log: bool,
    /// Whether this node's index shows lost commits, and so must go.
    pub is_in_index: bool,
    is_in_audit: bool,
    /// For the entities whose keys lost commits gave up, as far as those were destroyed.
    deletes: Vec<Vec<Entry>>,
    ordinals: Ordinal,
}

impl Loss {
    /// A commit that is missing from the middle of the log is an error: only a backup mends that.
    pub async fn find(stores: &Stores, keys: &KeyRing, index: &Path) -> Result<Self> {
        let (log, root) = (&stores.log, &keys.root);
        let high_water = stores.high_water(root);
        // Both before the log's end, or a node that still runs could make them seem ahead of it.
        let mark = high_water.mark().await;
        keys.load_all(Ordinal(0)).await?;
        let (blank, end, mut ledger) = (keys.blank(), log.end().await?, Ledger::default());
        keys.load_all(Ordinal(0)).await?;
        let mut head = walk_what_is_left(&**log, root, Head::default(), end, |head, _, commit| {
            commit.iter().try_for_each(|commit| ledger.note(commit, head.position, keys))
        })
        .await?;
        if head.position == Position(0) {
            return Err(Error::internal("the log has no commit left; restore it from a backup"));
        }

        let mut findings = Vec::from_iter(finding(match mark {
            _ if head.sequence < end => Err(high_water.missing_after(&head).await),
            Ok(mark) => high_water.check_passed(mark, &head).await,
            Err(error) => Err(error),
        })?);
        let Amendments { groups: deletes, erased, .. } =
            Amendments::of(&ledger, None, &blank, Timestamp::now());
        if !deletes.is_empty() {
            findings.push(format!(
                "Entities that lost commits deleted or gave a new key, and which stay erased: {}.",
                erased.len()
            ));
        }
        let saved = index.exists().then(|| Index::inspect(Folder::current(index), keys).ok()?);
        let mut is_in_index = false;
        if let Some(saved) = saved.flatten()
            && !Chain::new(root).agrees(&**log, &saved.head).await?
        {
            let (had, has) = (saved.head.position, head.position);
            findings.push(format!("This node's index is at position {had}, and the log at {has}."));
            is_in_index = true;
        }
        let is_in_log = !findings.is_empty();

        let gap = finding(check_trail(stores, keys).await.map(drop))?;
        let end_lost = finding(stores.trail_mark(keys).check().await)?;
        let is_in_audit = gap.is_some() || end_lost.is_some();
        findings.extend(gap.into_iter().chain(end_lost));

        // A store may still count the messages that it lost.
        head.sequence = end;
        let ordinals = keys.load_all(head.next_ordinal).await?;
        Ok(Self { findings, head, is_in_log, is_in_index, is_in_audit, deletes, ordinals })
    }

    /// The audit entry goes first and the mark last, so an interrupted run is audited and can be repeated.
    pub async fn accept(&self, stores: &Stores, keys: &KeyRing, auditor: &Auditor) -> Result<()> {
        let reason = Some(AuditEntry::note(&self.findings.join(" ")));
        auditor
            .record(AuditEntry { reason, ..AuditEntry::new(AuditEntry::LOSS_ACCEPTED, 200) })
            .await?;
        auditor.flush().await?;
        if self.is_in_audit {
            stores.audit.accept_loss().await?;
            clear_mark(&*stores.marks).await?;
        }
        if !self.is_in_log {
            return Ok(());
        }
        let append = async |after, message| match stores.log.append(after, message).await? {
            true => Ok(()),
            false => Err(Error::internal("the log has grown; stop every node, and run this again")),
        };
        let (root, head) = (&keys.root, self.head.clone());
        stores.clock.check()?;
        let now = head.commit_time(Timestamp::now());
        let head =
            start_epoch(keys, head, self.deletes.clone(), self.ordinals, now, append).await?;
        stores.high_water(root).reset(&head).await
    }
}

/// The sentence of a refusal that names this command as its remedy. Other errors stay errors.
fn finding(outcome: Result<()>) -> Result<Option<String>> {
    let Err(error) = outcome else { return Ok(None) };
    let text = error.to_string();
    let sentence = text.strip_suffix(LOSS_REMEDY).ok_or(error)?.trim_end();
    let mut letters = sentence.chars();
    Ok(letters.next().map(|first| first.to_uppercase().chain(letters).collect()))
}
