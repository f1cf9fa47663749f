//! Which rights an application can have, and which a manager may give.

use serde::{Deserialize, Serialize};
use strum::VariantArray;

use super::containers::{Rights, plain_transform};
use super::roles::role_has;
use crate::access::Caller;
use crate::access::disclosure::writes::SHOWING;
use crate::budget;
use crate::domain::application::{
    Application, ApplicationKind, CardMasking, Ceiling, DailyLimit, GuessLimit, Permission, Rule,
    Transform,
};
use crate::domain::container::{self, ROOT};
use crate::domain::network::Network;
use crate::domain::origin::checked_origins;
use crate::domain::role::{ANY, Effect, Policy, Role};
use crate::domain::rule::{PERMISSIONS_MAX, RULES_MAX, RuleFields, checked_rules};
use crate::domain::text::check_count;
use crate::domain::{Denial, Error, Result, Stamp};

pub const ADMIN_NAME: &str = "admin";

const NETWORKS_MAX: usize = 64;

/// An application as its manager describes it.
#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct ApplicationFields {
    pub name: Option<String>,
    #[serde(rename = "type")]
    pub kind: Option<ApplicationKind>,
    pub permissions: Option<Vec<Permission>>,
    pub rules: Option<Vec<RuleFields>>,
    pub manages: Option<Ceiling>,
    pub card_masking: Option<CardMasking>,
    pub guess_limit: Option<GuessLimit>,
    /// The origins of the pages that may use a public application, or another's sessions.
    pub allowed_origins: Option<Vec<String>>,
    /// The addresses from which it may call, as CIDR. An empty list allows any.
    pub allowed_networks: Option<Vec<Network>>,
    /// How many tokens and objects it may get in plain in a day.
    pub reveal_limit: Option<DailyLimit>,
    /// Whether it works on the tenant's test twin. It cannot change, and a name that starts with TEST needs it.
    pub test: Option<bool>,
}

/// A tenant's first application. Only the first tenant's is an operator.
pub fn admin(is_operator: bool, created: Stamp) -> Application {
    let all = Permission::VARIANTS
        .iter()
        .copied()
        .filter(|permission| is_operator || *permission != Permission::VaultOperate);
    let (for_tokens, permissions): (Vec<_>, _) =
        all.partition(|permission| permission.is_for_tokens());
    Application {
        permissions,
        manages: Some(Ceiling {
            permissions: for_tokens.clone(),
            containers: vec![ROOT.to_owned()],
            transform: Transform::Reveal,
        }),
        rules: vec![Rule {
            description: "everything".to_owned(),
            priority: 1,
            container: ROOT.to_owned(),
            transform: Transform::Reveal,
            permissions: for_tokens,
        }],
        role: Some(Role {
            name: "Admin".to_owned(),
            capabilities: vec![ANY.to_owned()],
            policies: vec![Policy::allow_all()],
        }),
        ..Application::new(ADMIN_NAME, ApplicationKind::Admin, created)
    }
}

/// Replaces the application's name and rights.
pub fn describe(
    application: &mut Application,
    fields: &ApplicationFields,
    caller: &Caller,
) -> Result<()> {
    let manager = &caller.application;
    application
        .set_name(fields.name.as_ref().ok_or_else(|| Error::required("name"))?, fields.test)?;
    if fields.kind.is_some_and(|kind| kind != application.kind) {
        return Err(Error::invalid("type", "cannot change"));
    }
    check_sizes(fields)?;
    application.permissions = fields.permissions.clone().unwrap_or_default();
    let rules = checked_rules(fields.rules.clone().unwrap_or_default())?;
    let stored = application.rule_fields();
    caller.check_views_exist(&rules, &stored)?;
    application.set_rules(rules.clone())?;
    check_rules_apply(&rules, &stored)?;
    application.added.reveal_limit = fields.reveal_limit.unwrap_or(application.added.reveal_limit);
    if let Some(networks) = &fields.allowed_networks {
        check_count("allowed_networks", networks.len(), NETWORKS_MAX)?;
        application.added.allowed_networks.clone_from(networks);
    }
    application.card_masking = fields.card_masking.unwrap_or(application.card_masking);
    application.added.guess_limit = fields.guess_limit.unwrap_or(application.added.guess_limit);
    if let Some(origins) = &fields.allowed_origins {
        application.added.allowed_origins = checked_origins(origins)?;
    }
    check_kind(application)?;

    let ceiling =
        fields.manages.as_ref().or(application.manages.as_ref()).or(manager.manages.as_ref());
    let is_manager =
        matches!(application.kind, ApplicationKind::Management | ApplicationKind::Admin);
    if fields.manages.is_some() && !is_manager {
        return Err(Error::invalid("manages", "is only for a management or admin application"));
    }
    application.manages = ceiling.filter(|_| is_manager).cloned();
    for path in application.manages.iter_mut().flat_map(|ceiling| &mut ceiling.containers) {
        *path = container::parse("manages.containers", &*path)?;
    }
    // What is denied to the manager is denied to all that it makes.
    for denial in manager.role.iter().flat_map(Role::denials) {
        let role = application
            .role
            .get_or_insert_with(|| Role { name: "Inherited".to_owned(), ..Role::default() });
        if !role.policies.contains(denial) {
            role.policies.push(denial.clone());
        }
    }
    Ok(())
}

/// Applies before a change as well as after it: else a manager could take the key of a stronger application.
pub fn check_manages(manager: &Application, managed: &Application) -> Result<()> {
    let covers = |permission: &Permission, path: &str, transform: Transform| {
        manager.manages.as_ref().is_some_and(|ceiling| {
            ceiling.permissions.contains(permission)
                && transform <= ceiling.transform
                && ceiling.containers.iter().any(|allowed| path.starts_with(allowed))
        })
    };
    let plain = managed.permissions.iter().all(|permission| match permission.is_for_tokens() {
        true => covers(permission, ROOT, plain_transform(*permission)),
        false => manager.permissions.contains(permission),
    });
    let ruled = managed.rules.iter().all(|rule| {
        // A view may show what the tokens' own masks do not.
        let transform = managed.view_of(rule).map_or(rule.transform, |_| Transform::Reveal);
        rule.permissions.iter().all(|each| covers(each, &rule.container, transform))
    });
    let delegated = managed.manages.iter().all(|ceiling| {
        itertools::iproduct!(&ceiling.permissions, &ceiling.containers)
            .all(|(each, path)| covers(each, path, ceiling.transform))
    });
    // A user's role opens every container.
    let unruled = managed.kind != ApplicationKind::User
        || manager.kind == ApplicationKind::User
        || Permission::VARIANTS
            .iter()
            .filter(|each| each.is_for_tokens() && **each != Permission::TokenSearchPrefix)
            .all(|each| covers(each, ROOT, Transform::Reveal));
    // Enough guesses are as good as plaintext.
    let is_unruled = managed.kind == ApplicationKind::User
        || managed.permissions.iter().any(|each| each.is_for_tokens());
    // A write is compared with the tokens of every container, as when it is deduplicated.
    let writes = [Permission::TokenCreate, Permission::TokenUpdate]
        .into_iter()
        .any(|each| Rights::Application(managed).holds(each));
    let everywhere = (is_unruled || writes).then_some(ROOT);
    let mut reached = managed.rules.iter().map(|rule| rule.container.as_str()).chain(everywhere);
    let guessing = managed.added.guess_limit <= GuessLimit::default()
        || reached.all(|path| SHOWING.iter().any(|each| covers(each, path, Transform::Reveal)));
    if plain
        && guessing
        && ruled
        && delegated
        && unruled
        && role_is_within(manager.role.as_ref(), managed.role.as_ref())
    {
        return Ok(());
    }
    Err(Denial::BeyondManaged.into())
}

fn role_is_within(manager: Option<&Role>, managed: Option<&Role>) -> bool {
    let none = Role::default();
    let (manager, managed) = (manager.unwrap_or(&none), managed.unwrap_or(&none));
    let pairs = (manager.policies.len() + manager.capabilities.len())
        * (managed.policies.len() + managed.capabilities.len());
    let allows_all = manager.policies.contains(&Policy::allow_all());
    let is_allowed = |policy: &Policy| allows_all || manager.policies.contains(policy);
    budget::work(pairs / 64).is_ok()
        && managed.capabilities.iter().all(|capability| role_has(manager, capability))
        && managed
            .policies
            .iter()
            .all(|policy| policy.policy_type == Effect::Deny || is_allowed(policy))
        && manager.denials().all(|denial| managed.policies.contains(denial))
}

/// Every application is kept in memory, and its lists are compared with each other.
fn check_sizes(fields: &ApplicationFields) -> Result<()> {
    let ceiling = fields.manages.iter();
    ceiling
        .clone()
        .try_for_each(|it| check_count("manages.containers", it.containers.len(), RULES_MAX))?;
    let mut lists = fields.permissions.iter().chain(ceiling.map(|ceiling| &ceiling.permissions));
    lists.try_for_each(|list| check_count("permissions", list.len(), PERMISSIONS_MAX))
}

/// An earlier rule decides for its whole subtree. A stored rule that it hid already may stay.
fn check_rules_apply(rules: &[RuleFields], stored: &[RuleFields]) -> Result<()> {
    let is_hidden = |rules: &[RuleFields], at: usize| {
        let rule = &rules[at];
        let shows_more = |it: &RuleFields| {
            it.transform > rule.transform
                || (it.transform == rule.transform && it.view != rule.view)
        };
        let decider = |permission| {
            rules[..at].iter().find(|it| {
                rule.root().starts_with(it.root()) && it.permissions.contains(permission)
            })
        };
        let deciders: Vec<_> = rule.permissions.iter().map(decider).collect();
        deciders.iter().all(Option::is_some) || deciders.iter().flatten().any(|it| shows_more(it))
    };
    let was_hidden = |rule: &RuleFields| {
        stored.iter().position(|it| it == rule).is_some_and(|at| is_hidden(stored, at))
    };
    budget::work(rules.len() * rules.len() / 16)?;
    match (0..rules.len()).find(|at| is_hidden(rules, *at) && !was_hidden(&rules[*at])) {
        Some(at) => Err(Error::invalid(
            "rules",
            format!(
                "have one for {} that can never apply to some or all of its permissions, since an earlier one covers it; put it first",
                rules[at].root()
            ),
        )),
        None => Ok(()),
    }
}

pub fn may_hold(kind: ApplicationKind, permission: Permission) -> bool {
    match kind {
        ApplicationKind::Private => permission.is_about_data(),
        ApplicationKind::Public => {
            matches!(permission, Permission::TokenCreate | Permission::TokenUpdate)
        }
        ApplicationKind::Management => !permission.is_for_tokens(),
        ApplicationKind::Admin => true,
        ApplicationKind::User => false,
    }
}

fn check_kind(application: &Application) -> Result<()> {
    let fits = |permission: &Permission| may_hold(application.kind, *permission);
    let unfit = |field, permission: &Permission| {
        Err(Error::invalid(
            field,
            format!("cannot hold {} for this type of application", permission.name()),
        ))
    };
    if let Some(permission) = application.permissions.iter().find(|permission| !fits(permission)) {
        return unfit("permissions", permission);
    }
    let mut ruled = application.rules.iter().flat_map(|rule| &rule.permissions);
    if let Some(permission) =
        ruled.find(|permission| !fits(permission) || !permission.is_for_tokens())
    {
        return unfit("rules", permission);
    }
    if application.kind == ApplicationKind::Management
        && !application.added.allowed_origins.is_empty()
    {
        return Err(Error::invalid(
            "allowed_origins",
            "is not for a management application, which no page uses",
        ));
    }
    let has_none = application.permissions.is_empty() && application.rules.is_empty();
    if has_none && application.kind != ApplicationKind::User {
        return Err(Error::invalid("permissions", "is required without rules"));
    }
    Ok(())
}
