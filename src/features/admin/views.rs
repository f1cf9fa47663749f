//! Defining and deleting views.

use super::Admin;
use crate::access::Caller;
use crate::domain::view::{VIEWS_MAX, View, ViewFields};
use crate::domain::{Change, Error, Missing, Result};
use crate::index::Stored;
use crate::vault::Edit;

impl Admin {
    /// Gives the view as it is stored, and whether its name is new.
    pub async fn define_view(
        &self,
        caller: &Caller,
        name: &str,
        fields: Result<ViewFields>,
    ) -> Result<(View, bool)> {
        caller.check_manages_views()?;
        let new = View::new(name, fields?, self.vault.editor(caller, self.vault.now()).stamp)?;
        let define = move |edit: &mut Edit<'_, '_>| {
            let (tenant, now, mut new) = (edit.caller.home, edit.now(), new.clone());
            match managed_view(edit, &new.name)? {
                Some(old) if old.value.masks == new.masks => Ok((old.value, false)),
                Some(old) => {
                    new.created = old.value.created;
                    Ok((edit.transaction.put(old.with(new), Change::Updated, now)?.value, false))
                }
                None if edit.caller.catalog.views(tenant).count() >= VIEWS_MAX => {
                    let cause = format!("a tenant may have {VIEWS_MAX} views at most; delete one");
                    Err(Error::invalid("", cause))
                }
                None => Ok((edit.transaction.create(tenant, new, now)?.value, true)),
            }
        };
        self.vault.write(caller, define).await
    }

    /// The rules that name it then show no data.
    pub async fn delete_view(&self, caller: &Caller, name: String) -> Result<()> {
        let delete = move |edit: &mut Edit<'_, '_>| {
            edit.transaction.delete(managed_view(edit, &name)?.ok_or(Missing::View)?, edit.now())
        };
        self.vault.write(caller, delete).await
    }
}

fn managed_view(edit: &Edit<'_, '_>, name: &str) -> Result<Option<Stored<View>>> {
    edit.caller.check_manages_views()?;
    let listed = edit.caller.catalog.view(edit.caller.home, name);
    listed.map_or(Ok(None), |listed| edit.transaction.get(listed.ordinal))
}
