//! Accepts connections, and lets their requests finish at shutdown.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use futures_util::TryFutureExt;
use hyper::server::conn::http1;
use hyper::service::Service;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::time::timeout;

use super::discard;
use super::reply::with_common_headers;
use super::tls::{ClientChain, Tls};
use super::write_timeout::WriteTimeout;
use crate::metrics::METRICS;
use crate::vault::Vault;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
pub const CONNECTIONS_DEFAULT: usize = 2_048;
/// So many connections over the limit can be hearing of it at one time.
const SURPLUS_MAX: usize = 256;
const SURPLUS_PATIENCE: Duration = Duration::from_secs(2);
/// Each connection can fill one. It holds the longest URL that HTTP's parser takes, and as much in headers.
const BUFFER_BYTES_MAX: usize = 128 << 10;
/// A proxy's call also waits for the audit trail and the log, before it is sent and after.
const DRAIN_TIMEOUT: Duration =
    crate::outbound::RELAY_WITHIN.saturating_add(Duration::from_secs(20));

pub struct Listener {
    pub socket: TcpListener,
    pub tls: Option<watch::Receiver<Tls>>,
    pub connections_max: usize,
}

/// What a listener serves.
#[derive(Clone)]
pub struct Site {
    pub router: Router,
    pub vault: Arc<Vault>,
}

/// The other end of a connection. Each of its requests carries it as an extension.
pub struct Peer {
    pub address: SocketAddr,
    pub certificates: Option<ClientChain>,
    /// How long it may keep us waiting: for a head, for a body, or to take more of a reply.
    pub patience: Duration,
    /// It is over the limit of connections, so it gets one refusal and is closed.
    pub is_surplus: bool,
}

pub async fn serve(
    Listener { socket, tls, connections_max }: Listener,
    site: Site,
    patience: Duration,
    shutdown: impl Future<Output = ()>,
) {
    let connections = GracefulShutdown::new();
    let mut shutdown = std::pin::pin!(shutdown);
    let [served, open] = [connections_max, connections_max + SURPLUS_MAX]
        .map(|count| Arc::new(Semaphore::new(count)));
    loop {
        // Past the surplus too, connections wait in the system's queue.
        let accept = async { (Arc::clone(&open).acquire_owned().await, socket.accept().await) };
        let (slot, accepted) = tokio::select! {
            accepted = accept => accepted,
            () = &mut shutdown => break,
        };
        match accepted {
            Ok((stream, address)) => {
                let share = Arc::clone(&served).try_acquire_owned();
                let is_surplus = share.is_err();
                let patience = if is_surplus { SURPLUS_PATIENCE } else { patience };
                let peer = Peer { address, certificates: None, patience, is_surplus };
                let tls = tls.as_ref().map(|newest| newest.borrow().clone());
                let greeting = greet(stream, peer, tls, site.clone(), connections.watcher());
                tokio::spawn(async move {
                    METRICS.connections.inc();
                    greeting.await;
                    METRICS.connections.dec();
                    drop((share, slot));
                });
            }
            Err(cause) => {
                // Usually the limit of open files, which only time can mend.
                tracing::warn!(%cause, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
    drop(socket);
    if timeout(DRAIN_TIMEOUT, connections.shutdown()).await.is_err() {
        tracing::warn!("stopping with requests still open");
    }
}

async fn greet(stream: TcpStream, peer: Peer, tls: Option<Tls>, site: Site, watcher: Watcher) {
    let _ = stream.set_nodelay(true);
    let stream = WriteTimeout::new(stream, peer.patience);
    let Some(tls) = tls else { return converse(stream, peer, site, watcher).await };
    let handshake = timeout(HANDSHAKE_TIMEOUT.min(peer.patience), tls.acceptor.accept(stream));
    if let Ok(Ok(stream)) = handshake.await {
        let peer = Peer { certificates: tls.client_chain(stream.get_ref().1), ..peer };
        converse(stream, peer, site, watcher).await;
    }
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: Peer,
    site: Site,
    watcher: Watcher,
) {
    let (patience, is_surplus) = (peer.patience, peer.is_surplus);
    let (peer, router) = (Arc::new(peer), TowerToHyperService::new(site.router));
    let service = hyper::service::service_fn(move |mut request: hyper::Request<_>| {
        request.extensions_mut().insert(Arc::clone(&peer));
        // A layer of the router would cost each request several allocations.
        let vault = Arc::clone(&site.vault);
        let (request, body) = discard::share(request);
        router.call(request).and_then(async move |reply| {
            body.discard().await;
            Ok(with_common_headers(reply, &vault))
        })
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(patience);
    http.keep_alive(!is_surplus).max_buf_size(BUFFER_BYTES_MAX);
    // A connection that fails is its client's business.
    let _ = watcher.watch(http.serve_connection(TokioIo::new(stream), service)).await;
}
