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
use tokio::time::timeout;

use super::impatient::Impatient;
use super::reply::with_common_headers;
use super::tls::{ClientChain, Tls};
use crate::vault::Vault;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const DRAIN_TIMEOUT: Duration = Duration::from_secs(20);

pub struct Listener {
    pub socket: TcpListener,
    pub tls: Option<Tls>,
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
}

pub async fn serve(
    Listener { socket, tls }: Listener,
    site: Site,
    patience: Duration,
    shutdown: impl Future<Output = ()>,
) {
    let connections = GracefulShutdown::new();
    let mut shutdown = std::pin::pin!(shutdown);
    loop {
        let accepted = tokio::select! {
            accepted = socket.accept() => accepted,
            () = &mut shutdown => break,
        };
        match accepted {
            Ok((stream, address)) => {
                let (tls, site, watcher) = (tls.clone(), site.clone(), connections.watcher());
                tokio::spawn(greet(stream, address, tls, site, patience, watcher));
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

async fn greet(
    stream: TcpStream,
    address: SocketAddr,
    tls: Option<Tls>,
    site: Site,
    patience: Duration,
    watcher: Watcher,
) {
    let _ = stream.set_nodelay(true);
    let stream = Impatient::new(stream, patience);
    let Some(tls) = tls else {
        return converse(stream, Peer { address, certificates: None, patience }, site, watcher)
            .await;
    };
    if let Ok(Ok(stream)) = timeout(HANDSHAKE_TIMEOUT, tls.acceptor.accept(stream)).await {
        let peer = Peer { address, certificates: tls.client_chain(stream.get_ref().1), patience };
        converse(stream, peer, site, watcher).await;
    }
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: Peer,
    site: Site,
    watcher: Watcher,
) {
    let patience = peer.patience;
    let (peer, router) = (Arc::new(peer), TowerToHyperService::new(site.router));
    let service = hyper::service::service_fn(move |mut request: hyper::Request<_>| {
        request.extensions_mut().insert(Arc::clone(&peer));
        // A layer of the router would cost each request several allocations.
        let vault = Arc::clone(&site.vault);
        router.call(request).map_ok(move |reply| with_common_headers(reply, &vault))
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(patience);
    // A connection that fails is its client's business.
    let _ = watcher.watch(http.serve_connection(TokioIo::new(stream), service)).await;
}
