//! A destination on loopback, for webhooks and the proxy, which answers as a test tells it to.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;

use parking_lot::Mutex;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use serde_json::Value;

use super::{Authority, Node, eventually};

#[derive(Clone, PartialEq)]
pub enum Answer {
    Status(u16),
    Redirect(String),
    /// A status with its headers, each on a line, and a body.
    Reply(&'static str, String),
    /// As `Reply`, with any bytes.
    Bytes(&'static str, Vec<u8>),
    /// A 204, after this long.
    After(std::time::Duration),
    /// A 200 with the request's body and its type.
    Echo,
    HangUp,
    Silence,
}

#[derive(Clone, Debug)]
pub struct Received {
    pub head: String,
    pub body: String,
    pub bytes: Vec<u8>,
}

pub struct Receiver {
    pub url: String,
    shared: Arc<Shared>,
}

struct Shared {
    answer: Mutex<Box<dyn FnMut() -> Answer + Send>>,
    tries: Mutex<Vec<(Received, Answer)>>,
}

impl Received {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }
}

impl Receiver {
    pub fn start() -> Self {
        Self::listen("http", serve)
    }

    /// It takes only callers with a certificate from `clients`, if that is given.
    pub fn with_tls(authority: &Authority, clients: Option<&Authority>) -> Self {
        let issued = authority.issue_for_loopback();
        let chain = vec![CertificateDer::from_pem_slice(issued.certificate.as_bytes()).unwrap()];
        let key = PrivateKeyDer::from_pem_slice(issued.key.as_bytes()).unwrap();
        #[allow(deprecated, reason = "the provider that the product uses")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder = ServerConfig::builder_with_provider(Arc::clone(&provider))
            .with_safe_default_protocol_versions();
        let verifier =
            clients.map_or_else(rustls::server::WebPkiClientVerifier::no_client_auth, |clients| {
                let mut roots = rustls::RootCertStore::empty();
                roots
                    .add(CertificateDer::from_pem_slice(clients.pem().as_bytes()).unwrap())
                    .unwrap();
                rustls::server::WebPkiClientVerifier::builder_with_provider(roots.into(), provider)
                    .build()
                    .unwrap()
            });
        let config =
            builder.unwrap().with_client_cert_verifier(verifier).with_single_cert(chain, key);
        let config = Arc::new(config.unwrap());
        Self::listen("https", move |socket, shared| {
            let connection = ServerConnection::new(Arc::clone(&config)).unwrap();
            serve(StreamOwned::new(connection, socket), shared)
        })
    }

    /// The flags that let a node send here.
    pub fn flags(&self) -> [&str; 2] {
        ["--allow-destination", &self.url]
    }

    pub fn answer(&self, answer: Answer) {
        self.answer_by(move || answer.clone());
    }

    pub fn answer_by(&self, answer: impl FnMut() -> Answer + Send + 'static) {
        *self.shared.answer.lock() = Box::new(answer);
    }

    pub fn tries(&self) -> usize {
        self.shared.tries.lock().len()
    }

    pub fn last(&self) -> Received {
        self.shared.tries.lock().last().unwrap().0.clone()
    }

    /// The bodies that it acknowledged, repeats included.
    pub fn taken(&self) -> Vec<Value> {
        let tries = self.shared.tries.lock();
        let taken = tries.iter().filter(|(_, answer)| *answer == Answer::Status(204));
        taken.map(|(request, _)| request.json()).collect()
    }

    pub fn wait_for(&self, count: usize) -> Vec<Value> {
        eventually("deliveries", || Some(self.taken()).filter(|taken| taken.len() >= count))
    }

    fn listen(
        scheme: &str,
        serve: impl Fn(TcpStream, &Shared) -> io::Result<()> + Clone + Send + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("{scheme}://{}/hooks", listener.local_addr().unwrap());
        let answer: Box<dyn FnMut() -> Answer + Send> = Box::new(|| Answer::Status(204));
        let shared = Arc::new(Shared { answer: Mutex::new(answer), tries: Mutex::default() });
        let served = Arc::clone(&shared);
        thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let (serve, shared) = (serve.clone(), Arc::clone(&served));
                thread::spawn(move || serve(socket, &shared));
            }
        });
        Self { url, shared }
    }
}

/// A node that may send to both, and trusts the certificate of only the first.
pub fn with_tls_destinations() -> (Node, [Receiver; 2]) {
    let authority = Authority::new();
    let [trusted, impostor] =
        [&authority, &Authority::new()].map(|it| Receiver::with_tls(it, None));
    let mut node = Node::new(None, &[trusted.flags(), impostor.flags()].concat());
    let file = node.write_file("authority.pem", authority.pem());
    node.flags.extend(["--destination-ca-file".to_owned(), file]);
    node.start();
    (node, [trusted, impostor])
}

fn serve(socket: impl Read + Write, shared: &Shared) -> io::Result<()> {
    let mut socket = BufReader::new(socket);
    while let Some(request) = read_request(&mut socket)? {
        let answer = shared.answer.lock()();
        shared.tries.lock().push((request.clone(), answer.clone()));
        let (head, body) = match answer {
            Answer::Status(status) => (format!("{status} Whatever"), Vec::new()),
            Answer::Redirect(url) => (format!("307 Elsewhere\r\nlocation: {url}"), Vec::new()),
            Answer::Reply(head, body) => (head.replace('\n', "\r\n"), body.into()),
            Answer::Bytes(head, body) => (head.replace('\n', "\r\n"), body),
            Answer::After(time) => {
                thread::sleep(time);
                ("204 Done".to_owned(), Vec::new())
            }
            Answer::Echo => {
                let kind = request.header("content-type").unwrap_or("text/plain");
                (format!("200 OK\r\ncontent-type: {kind}"), request.bytes)
            }
            Answer::HangUp => break,
            Answer::Silence => continue,
        };
        let head = format!("HTTP/1.1 {head}\r\ncontent-length: {}\r\n\r\n", body.len());
        socket.get_mut().write_all(&[head.as_bytes(), &body].concat())?;
    }
    Ok(())
}

fn read_request(socket: &mut impl BufRead) -> io::Result<Option<Received>> {
    let mut request = Received { head: String::new(), body: String::new(), bytes: Vec::new() };
    while !request.head.ends_with("\r\n\r\n") {
        if socket.read_line(&mut request.head)? == 0 {
            return Ok(None);
        }
    }
    let mut body = vec![0; request.header("content-length").map_or(0, |it| it.parse().unwrap())];
    socket.read_exact(&mut body)?;
    Ok(Some(Received {
        body: String::from_utf8(body.clone()).unwrap_or_default(),
        bytes: body,
        ..request
    }))
}
