//! A report on a person: their tokens, then their objects, then who has seen or changed those.

use serde::{Deserialize, Serialize};

use super::holds::holds_on;
use super::past::tie;
use super::subject::{Evidence, collections_meant};
use super::{DataSubject, Person, Tie, person, related};
use crate::access::{Omission, Resource};
use crate::audit::BatchPlace;
use crate::budget;
use crate::domain::application::{Permission, Transform};
use crate::domain::audit_entry::AuditEntry;
use crate::domain::hold::Hold;
use crate::domain::json::{Json, Members};
use crate::domain::limits::PAGE_TOKENS_MAX;
use crate::domain::object::Object;
use crate::domain::text::normalized;
use crate::domain::{Ordinal, Result, Sequence, Timestamp, Token};
use crate::index::Stored;
use crate::protocol::view::TokenStatus;
use crate::vault::{AuditFilter, Reader, Shown, TrailPage, is_page_full};

#[derive(Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Report {
    /// Those in which the id was taken for this person's.
    collections: Vec<String>,
    /// Oldest first, each with only this person's records.
    #[cfg_attr(test, schemars(with = "Vec<crate::protocol::view::TokenView>"))]
    tokens: Vec<Json>,
    /// The ids of those that others hold too.
    shared_tokens: Vec<String>,
    /// The ids of tokens that are no longer this person's, and whose history still names them.
    former_tokens: Vec<String>,
    /// Those with the id, and those that they own.
    #[cfg_attr(test, schemars(with = "Vec<ObjectView>"))]
    objects: Vec<Json>,
    /// Oldest first, each with only this person's ids.
    accesses: Vec<AuditEntry>,
    /// Those that keep the person's data from being deleted.
    holds: Vec<Hold>,
    /// False if the caller's rights may keep something out. It says nothing of further pages.
    complete: bool,
    /// What that is.
    omitted: Vec<Omission>,
    /// The cursor for the rest, if there may be more.
    next: Option<String>,
    #[serde(skip)]
    bytes: usize,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct ObjectView {
    collection: String,
    id: String,
    status: TokenStatus,
    #[cfg_attr(test, schemars(with = "serde_json::Map<String, serde_json::Value>"))]
    fields: Members,
    /// The names of the fields that only the request's `transform` keeps out.
    hidden_fields: Vec<String>,
    owner_id: Option<String>,
    subtenant: Option<String>,
    created_at: Timestamp,
    modified_at: Timestamp,
    expires_at: Option<Timestamp>,
}

/// Where a page starts. As bytes, so that a cursor's length tells nothing.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum ReportPlace {
    Tokens([u8; 4]),
    Objects([u8; 4]),
    Accesses([u8; 8]),
}

impl Report {
    /// A page that shows nothing must not end, or its cursor would tell of hidden tokens.
    fn is_full(&self) -> bool {
        let count = self.tokens.len() + self.former_tokens.len() + self.objects.len();
        count >= PAGE_TOKENS_MAX || (count > 0 && is_page_full(self.bytes))
    }
}

pub async fn report(
    reader: &Reader<'_>,
    subject: &DataSubject,
    cursor: Option<&str>,
) -> Result<Report> {
    reader.caller.require(Permission::TokenRead)?;
    // It tells of holds, and of others who share or had a token.
    reader.caller.refuse_session()?;
    budget::require_background()?;
    let object_id = &subject.object_id;
    let purpose = format!("report on {object_id}");
    let (start, (collections, has_namesakes)) = match cursor {
        Some(cursor) => reader.open_cursor(&purpose, "cursor", cursor)?,
        None => (
            ReportPlace::Tokens([0; 4]),
            collections_meant(reader, subject, Evidence::Readable).await?,
        ),
    };
    let (mut place, person) = (Some(start), person(reader, object_id, &collections)?);
    let omitted = reader.caller.omissions(Permission::TokenRead);
    let holds = holds_on(reader, object_id, &collections)?;
    let mut report = Report { collections, holds, omitted, ..Report::default() };
    report.omitted.extend((!reader.caller.may_report_all_objects()).then_some(Omission::Objects));
    if reader.transform_max < Transform::Reveal && !report.omitted.contains(&Omission::Masked) {
        report.omitted.push(Omission::Masked);
    }
    let sees_accesses = reader.caller.require(Permission::AuditRead).is_ok();
    if let Some(ReportPlace::Tokens(from)) = place {
        let next = add_tokens(reader, &mut report, &person, from).await?;
        place = Some(next.map_or(ReportPlace::Objects([0; 4]), ReportPlace::Tokens));
    }
    if let Some(ReportPlace::Objects(from)) = place {
        let next = add_objects(reader, &mut report, &person, from)?;
        place = next
            .map(ReportPlace::Objects)
            .or(sees_accesses.then_some(ReportPlace::Accesses([0; 8])));
    }
    if let Some(ReportPlace::Accesses(after)) = place {
        let after = u64::from_be_bytes(after);
        let next = if sees_accesses {
            add_accesses(reader, &mut report, &person, has_namesakes, Sequence(after)).await?
        } else {
            None
        };
        place = next.map(|sequence| ReportPlace::Accesses(sequence.0.to_be_bytes()));
    }
    report.omitted.extend((!sees_accesses).then_some(Omission::Accesses));
    report.omitted.extend((sees_accesses && has_namesakes).then_some(Omission::Namesakes));
    report.complete = report.omitted.is_empty();
    let meant = (&report.collections, has_namesakes);
    report.next = place.map(|place| reader.seal_cursor(&purpose, &(place, meant))).transpose()?;
    reader.caller.audit_scope.object(object_id);
    Ok(report)
}

/// Gives the ordinal at which the page was full.
async fn add_tokens(
    reader: &Reader<'_>,
    report: &mut Report,
    person: &Person,
    from: [u8; 4],
) -> Result<Option<[u8; 4]>> {
    for ordinal in person.tokens.since(Ordinal::from_be_bytes(from)) {
        if report.is_full() {
            return Ok(Some(ordinal.to_be_bytes()));
        }
        let Some(mut stored) = reader.open::<Token>(ordinal)? else { continue };
        let showing = reader.caller.showing(Permission::TokenRead, &stored.value, reader.now);
        let Ok(showing) = showing else { continue };
        match tie(reader, person, &stored).await? {
            Some(tie @ (Tie::Sole | Tie::Shared)) => {
                report
                    .shared_tokens
                    .extend(matches!(tie, Tie::Shared).then(|| stored.value.id.clone()));
                stored.value.drop_records(|record| !person.has(record));
                let shown = Shown::new(
                    reader.caller,
                    reader.blinder(),
                    stored,
                    showing.at_most(reader.transform_max),
                );
                let view = Json::of(&shown.view(reader.now)?)?;
                report.bytes += view.text().len();
                report.tokens.push(view);
            }
            Some(Tie::Former) => report.former_tokens.push(stored.value.id),
            None => {}
        }
    }
    Ok(None)
}

fn add_objects(
    reader: &Reader<'_>,
    report: &mut Report,
    person: &Person,
    from: [u8; 4],
) -> Result<Option<[u8; 4]>> {
    let objects = &person.own_objects | &person.owned_objects;
    for ordinal in objects.since(Ordinal::from_be_bytes(from)) {
        if report.is_full() {
            return Ok(Some(ordinal.to_be_bytes()));
        }
        reader.open(ordinal)?.map_or(Ok(()), |stored| add_object(reader, report, stored))?;
    }
    Ok(None)
}

fn add_object(
    reader: &Reader<'_>,
    report: &mut Report,
    Stored { value: object, .. }: Stored<Object>,
) -> Result<()> {
    let (archived, mut fields) =
        (!object.is_active(reader.now), object.fields.members().unwrap_or_default());
    if !reader.caller.may_know_of(&object, archived) {
        return Ok(());
    }
    fields.retain(|name, _| {
        let resource = Resource { collection: &object.collection, property: Some(name), archived };
        reader.caller.may_report(resource)
    });
    // A field has no mask.
    let is_lowered = reader.transform_max < Transform::Reveal;
    let hidden_fields = fields.keys().filter(|_| is_lowered).map(|name| name.to_string()).collect();
    fields.retain(|_, _| !is_lowered);
    reader.caller.audit_scope.object(&object.id);
    if !fields.is_empty() {
        reader.caller.audit_scope.reveal_object();
    }
    let view = Json::of(&ObjectView {
        status: if archived { TokenStatus::Archived } else { TokenStatus::Active },
        fields,
        hidden_fields,
        subtenant: object.effective_subtenant().map(str::to_owned),
        expires_at: object.expiry(),
        owner_id: object.owner.map(|owner| owner.id),
        created_at: object.created_at,
        modified_at: object.modified_at,
        collection: object.collection,
        id: object.id,
    })?;
    report.bytes += view.text().len();
    report.objects.push(view);
    Ok(())
}

async fn add_accesses(
    reader: &Reader<'_>,
    report: &mut Report,
    person: &Person,
    has_namesakes: bool,
    after: Sequence,
) -> Result<Option<Sequence>> {
    let (token, related) = (Some(person.id.clone()), related(reader, person)?);
    let filter = AuditFilter { token, related, ..AuditFilter::default() };
    let TrailPage { entries, last, has_more } =
        reader.vault.audit_entries(reader.caller, &filter, after, PAGE_TOKENS_MAX).await?;
    for mut entry in
        entries.into_iter().filter(|it| reader.caller.is_of_tenant(it.tenant.as_deref(), it.time))
    {
        for ids in [&mut entry.token_ids, &mut entry.revealed_ids, &mut entry.deleted_ids] {
            ids.retain(|id| filter.related.has_token(id));
        }
        entry.object_ids.retain(|id| normalized(id) == person.id || filter.related.has_object(id));
        // Else it is of a token that only has the person's id for its own.
        let is_theirs = |id: &str| !has_namesakes || normalized(id) != person.id;
        if !entry.token_ids.is_empty() || entry.object_ids.iter().any(is_theirs) {
            report.accesses.push(entry);
        }
    }
    Ok(last.filter(|_| has_more).map(BatchPlace::sequence))
}
