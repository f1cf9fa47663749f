//! Why a call failed. Each API turns this into its own wire shape.
//!
//! No variant may hold token data, a metadata value, a tag or a key.

use std::fmt::Display;

use super::Timestamp;
use crate::budget::{Exceeded, STEPS_MAX};
use crate::protocol::published::EventError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(Fault),
    #[error("{0}")]
    Conflict(Fault),
    #[error("{0}")]
    NotFound(Missing),
    #[error("{0}")]
    TooLarge(String),
    #[error(
        "the API key is missing, unknown, expired or revoked, or is that of a session that has ended or not begun"
    )]
    Unauthenticated,
    #[error("the JWT {0}")]
    BadJwt(&'static str),
    #[error("this application is disabled")]
    Disabled,
    #[error("the token no longer has the revision in If-Match; read it again")]
    Stale,
    #[error("this route does not take this method")]
    WrongMethod,
    #[error("{0}")]
    Forbidden(Denial),
    /// Every refused event of a batch, by its index. Never empty.
    #[error("{} of the events cannot be applied, so none was", .0.len())]
    Batch(Vec<(usize, Error)>),
    #[error("{0}")]
    Throttled(String),
    #[error(
        "this application or person has made {limit} wrong guesses, in all or at values with the same \
         visible part; its guess_limit lifts at {until}"
    )]
    TooManyGuesses { limit: u32, until: Timestamp },
    #[error(
        "this would take the application over its reveal_limit of {limit} a day, which lifts at {until}"
    )]
    TooManyReveals { limit: u32, until: Timestamp },
    /// No client sees this: the request starts again in the background.
    #[error("the request is too long for this thread")]
    TooLong,
    /// Worth a retry.
    #[error("{0}")]
    Unavailable(String),
    #[error("{0}")]
    Internal(String),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Fault {
    /// A dotted path, empty when the input as a whole is at fault.
    pub field: String,
    pub message: String,
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Missing {
    #[error("no token has this id")]
    Token,
    #[error("some of these ids name no token")]
    Tokens { ids: Vec<String> },
    #[error("the token did not exist yet at that time")]
    TokenThen,
    #[error(
        "no refusal that this key may see has this sequence; it may have been retried or dropped"
    )]
    Rejection,
    #[error("no session has this id")]
    Session,
    #[error("no transaction in this collection has this id")]
    Transaction,
    #[error("no object in this collection has this id")]
    Object { id: String },
    #[error("the vault holds nothing under this object id that this key may see; its case counts")]
    Person,
    #[error("no collection has this name")]
    Collection,
    #[error("the collection has no property `{name}`")]
    Property { name: String },
    #[error("no application has this id or name")]
    Application,
    #[error("the application has no key with this id")]
    Key,
    #[error("no tenant has this name")]
    Tenant,
    #[error("no index has this name")]
    Index,
    #[error("no view has this name")]
    View,
    #[error("no session waits under this nonce; it may have expired")]
    Nonce,
    #[error("no subscription has this name or id")]
    Subscription,
    #[error("no proxy has this id")]
    Proxy,
    #[error("no issuer has this name")]
    Issuer,
    #[error("no such route")]
    Route,
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Denial {
    #[error("this application lacks the permission {0}")]
    Permission(&'static str),
    #[error("this application lacks the permission {}", .0.join(" or "))]
    AnyPermission(Vec<&'static str>),
    #[error("reverting compares the tokens' data, so it needs reveal on /")]
    RevertNeedsReveal,
    #[error("this application lacks the permission {0} on this container")]
    Container(&'static str),
    #[error("this application lacks the permission {0} on /, which holds every container")]
    Everywhere(&'static str),
    #[error("this application lacks the capability {0}")]
    Capability(&'static str),
    #[error("a policy of this application's role forbids this")]
    Policy,
    #[error("the call touches data of a subtenant that it did not list")]
    Subtenant,
    #[error(
        "this expression could show data that the application may not see; that takes the reveal transform"
    )]
    Mask,
    #[error("after this change the application would see more of a value that it did not send")]
    ShowsMore,
    #[error("this takes the reveal transform on all that the index covers")]
    IndexScope,
    #[error(
        "a search with *, ~ or a range index takes the reveal transform, or the permission token:search_prefix"
    )]
    Prefix,
    #[error("these rights go beyond what this application was given to manage")]
    BeyondManaged,
    #[error("the admin is built in, and is managed as an application")]
    BuiltInUser,
    #[error("a public key may change only the tokens that its own application made")]
    NotOwn,
    #[error(
        "the call does not come from this application's allowed_networks, which NATS never does"
    )]
    Network,
    #[error("a view can show any data, so this takes the reveal transform on / in the live tenant")]
    ViewScope,
    #[error(
        "a session gets no more than its application, which lacks {permission} with {transform} there"
    )]
    BeyondMaker { permission: &'static str, transform: &'static str },
    #[error("a session {0}")]
    Session(&'static str),
    #[error("this session has no rule that gives it the permission {0} here")]
    SessionRules(&'static str),
    #[error("a public key or a session cannot create a deterministic token")]
    PublicDeterministic,
    #[error(
        "a pointer token reads an object, so making one takes a role, or the reveal transform on /"
    )]
    Pointer,
    #[error(
        "the application that last changed this proxy is deleted or disabled; save the proxy again"
    )]
    ProxyAuthor,
    #[error(
        "the application that last changed this proxy lacks token:create where the proxy puts its tokens"
    )]
    ProxyAuthorRights,
    #[error("this node is read-only; send writes to another")]
    ReadOnly,
    #[error("the client certificate has expired, or is from an authority that is not trusted")]
    Certificate,
    #[error("the URL lies under no destination that --allow-destination lists")]
    Destination,
    #[error("this page's origin is not among the application's allowed_origins")]
    Origin,
}

impl Error {
    pub fn invalid(field: impl Into<String>, message: impl Display) -> Self {
        Self::Invalid(Fault::new(field, message))
    }

    pub fn conflict(field: impl Into<String>, message: impl Display) -> Self {
        Self::Conflict(Fault::new(field, message))
    }

    pub fn required(field: impl Into<String>) -> Self {
        Self::invalid(field, Fault::REQUIRED)
    }

    pub fn internal(cause: impl Display) -> Self {
        Self::Internal(cause.to_string())
    }

    /// The same error, seen from the JSON value that holds `parent`.
    pub fn under(mut self, parent: &str) -> Self {
        if let Self::Invalid(fault) | Self::Conflict(fault) = &mut self {
            let dot = if fault.field.is_empty() || parent.is_empty() { "" } else { "." };
            fault.field = format!("{parent}{dot}{}", fault.field);
        }
        self
    }

    /// Whether the request was at fault, and not the vault.
    pub fn is_refusal(&self) -> bool {
        !matches!(self, Self::TooLong | Self::Unavailable(_) | Self::Internal(_))
    }

    /// Whether it is about a whole request, and not about the part that met it.
    pub fn ends_request(&self) -> bool {
        !self.is_refusal() || matches!(self, Self::TooLarge(_) | Self::TooManyGuesses { .. })
    }

    /// Empty, unless this is a refused batch.
    pub fn event_errors(&self) -> Vec<EventError> {
        let Self::Batch(errors) = self else { return Vec::new() };
        let faults = errors.iter().map(|(index, error)| (*index, error.fault()));
        faults
            .map(|(index, Fault { field, message })| EventError { index, field, message })
            .collect()
    }

    pub fn fault(&self) -> Fault {
        match self {
            Self::Invalid(fault) | Self::Conflict(fault) => fault.clone(),
            Self::NotFound(Missing::Token) => Fault::new("token_id", self),
            Self::NotFound(Missing::Object { .. }) => Fault::new("object_id", self),
            _ => Fault::new("", self),
        }
    }
}

impl Fault {
    pub const REQUIRED: &str = "is required";
    pub const UNKNOWN: &str = "is not a known field";

    pub fn new(field: impl Into<String>, message: impl Display) -> Self {
        Self { field: field.into(), message: message.to_string() }
    }
}

impl Display for Fault {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.field.as_str() {
            "" => out.write_str(&self.message),
            field => write!(out, "{field}: {}", self.message),
        }
    }
}

impl From<Missing> for Error {
    fn from(missing: Missing) -> Self {
        Self::NotFound(missing)
    }
}

impl From<std::convert::Infallible> for Error {
    fn from(never: std::convert::Infallible) -> Self {
        match never {}
    }
}

impl From<Denial> for Error {
    fn from(denial: Denial) -> Self {
        Self::Forbidden(denial)
    }
}

impl From<Exceeded> for Error {
    fn from(exceeded: Exceeded) -> Self {
        match exceeded {
            Exceeded::Turn => Self::TooLong,
            Exceeded::Steps => Self::invalid(
                "",
                format!(
                    "the request's expressions are over its budget of {} million steps; \
                     simplify them, or split the request",
                    STEPS_MAX / 1_000_000
                ),
            ),
            Exceeded::Work => Self::TooLarge(
                "the request is over its budget of work, which is 60 million units; it reads too many tokens, bytes or search terms, so split it".into(),
            ),
            Exceeded::SharedMemory => {
                Self::Unavailable("other requests hold this node's memory; try again".into())
            }
            Exceeded::AllMemory => Self::TooLarge(
                "the request needs more than its share of --request-memory-mib; split it".into(),
            ),
        }
    }
}
