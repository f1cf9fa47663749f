//! What `/metrics` shows. No label may come from outside: only our own names, codes and ids.

use std::sync::LazyLock;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::protocol::view::NodeStatus;

pub static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

type ByApplication = Family<[(&'static str, String); 1], Counter>;

pub struct Metrics {
    pub commit_events: Histogram,
    pub commit_bytes: Histogram,
    pub commit_conflicts: Counter,
    pub request_seconds: Family<[(&'static str, &'static str); 1], Histogram>,
    pub rejections: Family<[(&'static str, u16); 1], Counter>,
    pub inbox_rejections: Counter,
    pub guess_refusals: Counter,
    pub guess_alerts: ByApplication,
    pub reveals: ByApplication,
    pub audit_buffered: Gauge,
    pub connections: Gauge,
}

pub struct SubscriptionGauges {
    pub id: String,
    pub status: &'static str,
    /// The kind of its last error. Empty if there is none.
    pub cause: &'static str,
    pub lag: u64,
}

impl Metrics {
    fn new() -> Self {
        Self {
            commit_events: Histogram::new(exponential_buckets(1.0, 4.0, 8)),
            commit_bytes: Histogram::new(exponential_buckets(512.0, 4.0, 8)),
            commit_conflicts: Counter::default(),
            request_seconds: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(0.000_1, 3.0, 11))
            }),
            rejections: Family::default(),
            inbox_rejections: Counter::default(),
            guess_refusals: Counter::default(),
            guess_alerts: Family::default(),
            reveals: Family::default(),
            audit_buffered: Gauge::default(),
            connections: Gauge::default(),
        }
    }

    /// In the OpenMetrics text format.
    pub fn render(
        &self,
        status: &NodeStatus,
        is_ready: bool,
        subscriptions: &[SubscriptionGauges],
    ) -> String {
        let mut registry = Registry::with_prefix("tokenvault");
        macro_rules! register {
            ($($name:ident: $help:literal,)*) => {
                $(registry.register(stringify!($name), $help, self.$name.clone());)*
            };
        }
        register! {
            commit_events: "Events in each commit of this node",
            commit_bytes: "Size of each commit of this node",
            commit_conflicts: "Appends that another node overtook",
            request_seconds: "Time to answer, by route",
            rejections: "Requests that were not served, by status",
            inbox_rejections: "Inbox messages that were refused",
            guess_refusals: "Requests that were refused at a guess limit",
            guess_alerts: "Days on which an application made many wrong guesses at numbers",
            reveals: "Tokens and objects that were shown or sent in plain",
            audit_buffered: "Audit entries that are not yet stored",
            connections: "Open HTTP connections",
        }
        for (name, help, value) in [
            ("ready", "1 while /readyz answers 200", is_ready.into()),
            ("log_position", "The log's last position", status.log_position),
            ("index_position", "The last position that searches see", status.index_position),
            (
                "projection_lag",
                "Commits that the index has yet to apply",
                status.log_position - status.index_position,
            ),
            ("rebuilding", "1 while an index is being built", status.rebuilding.into()),
            (
                "erasures_pending",
                "Deleted entities whose keys are not yet destroyed",
                status.erasures_pending,
            ),
            (
                "deletes_held_seconds",
                "How far deletes by time stay behind a clock that has jumped",
                status.deletes_held_seconds,
            ),
            (
                "foreign_messages",
                "Messages in the log that are not commits",
                status.foreign_messages,
            ),
        ] {
            registry.register(name, help, ConstGauge::new(value.cast_signed()));
        }
        let [lags, states] = [(); 2].map(|()| Family::<Vec<(&str, String)>, Gauge>::default());
        for SubscriptionGauges { id, status, cause, lag } in subscriptions {
            let labels = [("subscription", id.as_str()), ("status", status), ("error", cause)];
            let labels = labels.map(|(name, value)| (name, value.to_owned()));
            lags.get_or_create(&labels[..1].to_vec()).set(lag.cast_signed());
            states.get_or_create(&labels.to_vec()).set(1);
        }
        registry.register("subscription_lag", "Commits that a subscription has yet to pass", lags);
        registry.register(
            "subscription_state",
            "A subscription's status and kind of error",
            states,
        );
        let [held, limits] = [(); 2].map(|()| Family::<[(&str, String); 1], Gauge>::default());
        for (name, size) in &status.stores {
            for (family, bytes) in [(&held, Some(size.bytes)), (&limits, size.limit_bytes)] {
                bytes.inspect(|it| {
                    _ = family.get_or_create(&[("store", name.clone())]).set(it.cast_signed())
                });
            }
        }
        registry.register("store_bytes", "What a store holds", held);
        registry.register("store_limit_bytes", "What a store could hold", limits);
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &registry);
        text
    }
}
