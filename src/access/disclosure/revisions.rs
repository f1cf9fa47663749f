//! What a caller sees of a token's earlier states.

use serde_json::Value;

use super::untrusted::is_untrusted;
use crate::access::{Caller, Showing};
use crate::domain::application::{Permission, Transform};
use crate::domain::json::Json;
use crate::domain::{Result, Timestamp, Token};
use crate::expression::reads;

impl Caller {
    /// Neither a move nor a mended mask may leave more in sight than either state shows.
    /// This cuts the earlier state's masked data down to that, and gives the stricter showing.
    pub fn limit_revision(
        &self,
        permission: Permission,
        earlier: &mut Token,
        present: &Token,
        now: Timestamp,
    ) -> Result<Showing<'_>> {
        let then = self.showing(permission, earlier, now)?;
        let showing = then.and(self.showing(permission, present, now)?);
        if showing.transform == Transform::Mask {
            earlier.derived.masked = masked_alike(earlier, present);
        }
        Ok(showing)
    }
}

/// The present mask is never run on earlier data: its author may have been allowed to see only the present.
fn masked_alike(earlier: &Token, present: &Token) -> Option<Json> {
    if earlier.data == present.data {
        return present.derived.masked.clone();
    }
    let shows_alike = |source: &str| {
        !is_untrusted(present, source)
            && (earlier.metadata == present.metadata || !reads(source, "metadata"))
    };
    let masked = earlier.derived.masked.as_ref()?.value();
    common(masked, &*earlier.mask()?, &*present.mask()?, &shows_alike).as_ref().map(Json::new)
}

/// The parts of `masked` that both masks make with the same expression.
fn common(
    masked: Value,
    a: &Value,
    b: &Value,
    shows_alike: &impl Fn(&str) -> bool,
) -> Option<Value> {
    match (masked, a) {
        (Value::Object(members), Value::Object(_)) if b.is_object() => {
            let kept = members.into_iter().filter_map(|(name, member)| {
                common(member, &a[&name], b.get(&name)?, shows_alike).map(|member| (name, member))
            });
            Some(kept.collect())
        }
        (masked, _) => {
            (a == b && crate::expression::sources(a).into_iter().all(shows_alike)).then_some(masked)
        }
    }
}
